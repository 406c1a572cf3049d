import ij.ImagePlus;
import ij.measure.Calibration;
import ij.process.ImageProcessor;
import ij.process.LUT;
import java.util.Arrays;

/** Prints what ImageJ sees in each file: one line of tab-separated key=value pairs. */
class Describe {
    public static void main(String[] paths) {
        for (String path : paths) {
            ImagePlus image = new ij.io.Opener().openImage(path);
            System.out.println("file=" + path + (image == null ? "" : describe(image)));
        }
        System.exit(0);
    }

    static String describe(ImagePlus image) {
        Calibration c = image.getCalibration();
        long pixels = 0;
        String labels = "", tables = "";
        for (int n = 1; n <= image.getStackSize(); n++) {
            ImageProcessor plane = image.getStack().getProcessor(n);
            for (int i = 0; i < plane.getPixelCount(); i++) pixels = 31 * pixels + plane.get(i);
            if (image.getNChannels() > 1) labels += image.getStack().getSliceLabel(n) + ",";
        }
        for (LUT table : image.getLuts()) {
            tables += String.format("%06X,", table.getRGB(255) & 0xFFFFFF);
        }
        return "\tshape=" + Arrays.toString(image.getDimensions()) + "\tbits=" + image.getBitDepth()
            + "\tpixels=" + pixels + "\tlabels=" + labels + "\ttables=" + tables
            + String.format("\tsize=%.4f %.4f %.4f %s", c.pixelWidth, c.pixelHeight, c.pixelDepth, c.getUnit())
            + String.format("\tcorner=%.4f %.4f", c.getX(0), c.getY(0))
            + "\tinterval=" + c.frameInterval + "\tobjective=" + image.getStringProperty("objective")
            + "\tvalue=" + c.getCValue(10.0);
    }
}
