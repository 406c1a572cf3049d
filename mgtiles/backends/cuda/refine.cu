// The refining filter; mgtiles/backends/refine.py explains its tables and its guard.
//
// One launch of `filter_blocks` adds one grid of blocks to the sums. The blocks of a grid do not
// overlap, so there are no atomics, and the order of the additions never varies.

constexpr int SQUARE = 16;  // a CUDA block takes this many rows and columns: a thread for each
constexpr int DEEPEST = 8;
static_assert(SQUARE * SQUARE == THREADS, "one thread for each pixel of the square");

// In the order of `Shrinkage`.
enum Table {
    NOISY_ENERGY, PILOT_ENERGY, OWN_PILOT, NEIGHBOURS, THRESHOLD, FADING, NOISE, WINDOW,
    LEAST_NOISE, TABLES
};

__device__ inline int mirror(int index, int size) {
    const int phase = (index % (2 * size) + 2 * size) % (2 * size);
    return min(phase, 2 * size - 1 - phase);
}

// At an absent pixel, the mean of the present neighbours, or NaN if there is none.
__device__ inline float filled_pilot(
    const float* noisy, const float* pilot, Extent extent, Site at
) {
    const Offset here = extent.offset(at.plane, at.row, at.column);
    if (!isnan(noisy[here])) return pilot[here];
    float total = 0.0f, count = 0.0f;
    for (int k = 0; k < 8; ++k) {
        const int row = at.row + row_step(k), column = at.column + column_step(k);
        if (!extent.holds(row, column)) continue;
        const Offset there = extent.offset(at.plane, row, column);
        if (isnan(noisy[there])) continue;
        total += pilot[there];
        count += 1.0f;
    }
    return count > 0.0f ? total / count : absent();
}

struct Axis {  // of a block in shared memory, as one thread sees it
    const float* matrix;  // the DCT, with a row for each frequency
    int size, stride;
};

__device__ inline void transform_axis(
    const float* from, float* to, int depth, Axis axis, bool inverse
) {
    for (int at = threadIdx.x; at < depth * THREADS; at += THREADS) {
        const int index = at / axis.stride % axis.size;
        const float* line = from + at - index * axis.stride;
        const float* factors = axis.matrix + (inverse ? index : index * axis.size);
        // Only the mean sees a constant, and without it the other frequencies round far less.
        const float level = inverse || index == 0 ? 0.0f : line[0];
        float sum = 0.0f;
        for (int k = 0; k < axis.size; ++k) {
            sum += factors[inverse ? k * axis.size : k] * (line[k * axis.stride] - level);
        }
        to[at] = sum;
    }
    __syncthreads();
}

// The result is in `to`, and `from` is overwritten.
__device__ inline void transform(
    float* from, float* to, const float* across, int side, const float* along, int depth,
    bool inverse
) {
    transform_axis(from, to, depth, {across, side, 1}, inverse);
    transform_axis(to, from, depth, {across, side, SQUARE}, inverse);
    transform_axis(from, to, depth, {along, depth, THREADS}, inverse);
}

// `sums` holds the weighted changes and then the weights, for the box of the window that starts at
// (`front`, `top`, `left`). The grid's first block starts at (`first_slice`, `first_row`,
// `first_column`). `tables` and `matrices` have an entry for each depth from 1 to `block_depth`.
extern "C" __global__ void filter_blocks(
    const float* noisy, const float* pilot, int slices, int height, int width, float* sums,
    int front, int top, int left, int box_slices, int box_height, int box_width, int first_slice,
    int first_row, int first_column, int block_depth, int side, const float* tables,
    const float* across, const float* matrices
) {
    __shared__ float residual[DEEPEST * THREADS], guide[DEEPEST * THREADS];
    __shared__ float spare[DEEPEST * THREADS], passed[THREADS];
    const Extent extent{slices, height, width}, box{box_slices, box_height, box_width};
    const Extent covered{1, top + box_height - first_row, left + box_width - first_column};
    const Site square = locate_tile(covered, SQUARE, SQUARE);
    const int thread = threadIdx.x, y = thread / SQUARE % side, x = thread % side;
    const int row = first_row + square.row + thread / SQUARE;
    const int column = first_column + square.column + thread % SQUARE;
    const int start = max(first_slice + square.plane * block_depth, 0);
    const int depth = min(first_slice + (square.plane + 1) * block_depth, slices) - start;
    const float* along = matrices + (depth - 1) * block_depth * block_depth;
    const int table_size = block_depth * side * side;
    const float* own_tables = tables + (depth - 1) * TABLES * table_size + y * side + x;
    const auto table = [=](Table name, int z) {
        return own_tables[name * table_size + z * side * side];
    };

    for (int z = 0; z < depth; ++z) {
        const Site at{start + z, mirror(row, height), mirror(column, width)};
        const Offset here = extent.offset(at.plane, at.row, at.column);
        const bool present = extent.holds(row, column) && !isnan(noisy[here]);
        guide[z * THREADS + thread] = present ? noisy[here] - pilot[here] : 0.0f;
        spare[z * THREADS + thread] = filled_pilot(noisy, pilot, extent, at);
    }
    __syncthreads();
    transform(guide, residual, across, side, along, depth, false);
    transform(spare, guide, across, side, along, depth, false);

    for (int z = 0; z < depth; ++z) {
        const int at = z * THREADS + thread;
        const float p = guide[at], n = residual[at] + p;
        spare[at] = table(NOISY_ENERGY, z) * n * n + table(PILOT_ENERGY, z) * p * p;
    }
    __syncthreads();
    float noise = 0.0f;
    for (int z = 0; z < depth; ++z) {
        float around = 0.0f;
        for (int k = max(z - 1, 0); k <= min(z + 1, depth - 1); ++k) {
            for (int i = -(y > 0); i <= (y + 1 < side); ++i) {
                for (int j = -(x > 0); j <= (x + 1 < side); ++j) {
                    around += spare[k * THREADS + thread + i * SQUARE + j];
                }
            }
        }
        const int at = z * THREADS + thread;
        const float p = guide[at];
        const float nearby = fmaxf(table(NEIGHBOURS, z) * around - table(THRESHOLD, z), 0.0f);
        const float signal = table(OWN_PILOT, z) * p * p + nearby;
        const float rest = 1.0f / (signal + 1.0f), gain = signal * rest;
        residual[at] = gain * residual[at] - rest * table(FADING, z) * p;
        noise += table(NOISE, z) * gain * gain;
    }
    passed[thread] = noise;
    __syncthreads();
    noise = 0.0f;
    for (int j = 0; j < side; ++j) noise += passed[thread - x + j];
    guide[thread] = noise;
    transform(residual, spare, across, side, along, depth, true);
    noise = table(LEAST_NOISE, 0);
    for (int i = 0; i < side; ++i) noise += guide[thread + (i - y) * SQUARE];

    if (isnan(noise) || !box.holds(row - top, column - left)) return;
    for (int z = max(front - start, 0); z < min(front + box_slices - start, depth); ++z) {
        const Offset at = box.offset(start + z - front, row - top, column - left);
        const float weight = table(WINDOW, z) / noise;
        sums[at] += weight * spare[z * THREADS + thread];
        sums[at + box.size()] += weight;
    }
}

// One thread for each voxel of the core, which lies `radius` pixels inside the box of `sums`.
extern "C" __global__ void guard(
    const float* noisy, const float* pilot, int slices, int height, int width, const float* sums,
    int front, int top, int left, int box_slices, int box_height, int box_width, float* result,
    const float* narrow, const float* wide, int radius, float pilot_weight, float caution,
    float spot_evidence, float quiet_slope, float trust_slope, float trust_start, float spot_gain,
    float spot_slope, float spot_start, float share
) {
    const Extent extent{slices, height, width}, box{box_slices, box_height, box_width};
    const Extent core{box_slices, box_height - 2 * radius, box_width - 2 * radius};
    const Site site = locate_pixel(core);
    if (!core.holds(site.row, site.column)) return;
    float bump = 0.0f, excess = 0.0f, removed = 0.0f, own_lost = absent(), own_pilot = 0.0f;
    for (int i = 0; i <= 2 * radius; ++i) {
        for (int j = 0; j <= 2 * radius; ++j) {
            const int row = top + site.row + i, column = left + site.column + j;
            if (!extent.holds(row, column)) continue;
            const Offset there = extent.offset(front + site.plane, row, column);
            if (isnan(noisy[there])) continue;
            const Offset at = box.offset(site.plane, site.row + i, site.column + j);
            const float lost = -sums[at] / (sums[at + box.size()] + pilot_weight);
            const float residual = noisy[there] - pilot[there], rest = residual + lost;
            bump += wide[i] * wide[j] * rest;
            excess += narrow[i] * narrow[j] * lost * (2.0f * rest - caution * lost);
            removed += wide[i] * wide[j] * residual * residual;
            if (i == radius && j == radius) {
                own_lost = lost;
                own_pilot = pilot[there];
            }
        }
    }
    excess += spot_evidence * bump * bump;
    const float trust = fmaxf(trust_slope * excess - trust_start, 0.0f);
    const float doubt = fmaxf(1.0f - trust - fmaxf(1.0f - quiet_slope * removed, 0.0f), 0.0f);
    const float gate = fminf(fmaxf(spot_slope * bump * bump - spot_start, 0.0f), 1.0f);
    result[core.offset(site.plane, site.row, site.column)] =
        own_pilot + share * doubt * (spot_gain * bump * gate - own_lost);
}
