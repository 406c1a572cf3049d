// Just enough of CUDA for g++ to run the package's kernels on one host thread.
//
// Blocks run one after another in shuffled order. Each thread of a block is a fiber that runs from
// one barrier to the next, again in shuffled order, so a missing barrier changes the answer.

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static

struct Index {
    unsigned x, y, z;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

template <typename T>
T min(T a, T b) { return b < a ? b : a; }

template <typename T>
T max(T a, T b) { return a < b ? b : a; }

static inline float rsqrtf(float value) { return 1.0f / sqrtf(value); }

static inline float __int_as_float(int bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

namespace emulator {

constexpr size_t STACK_BYTES = 20 * 1024 + 176;  // uneven, or the stacks would share cache sets

struct Fiber {
    void* resume[5];
    char* stack;
    bool finished;
};

static Fiber fibers[1024], scheduler, *running;
static void (*kernel_body)(void**);
static void** kernel_arguments;
static unsigned seed = 1;

// swapcontext makes a system call each time, which would be most of the emulator's work.
__attribute__((noinline, no_sanitize_address)) static void jump(Fiber* to) {
    __builtin_longjmp(to->resume, 1);
}

static void fiber_main();

__attribute__((noinline, no_sanitize_address)) static void transfer(Fiber* from, Fiber* to) {
    if (__builtin_setjmp(from->resume)) return;
    if (to == &scheduler || to->stack) jump(to);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = to->stack = static_cast<char*>(malloc(STACK_BYTES));
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

static void fiber_main() {
    for (;;) {
        kernel_body(kernel_arguments);
        running->finished = true;
        transfer(running, &scheduler);
    }
}

static std::vector<unsigned> shuffled(unsigned count) {
    std::vector<unsigned> order(count);
    for (unsigned i = 0; i < count; ++i) {
        order[i] = i;
        std::swap(order[i], order[rand_r(&seed) % (i + 1)]);
    }
    return order;
}

static Index unravel(unsigned flat, Index size) {
    return {flat % size.x, flat / size.x % size.y, flat / size.x / size.y};
}

// False if some threads left the kernel while others waited at a barrier.
static bool run_block(std::vector<unsigned>& threads) {
    bool together = true;
    for (unsigned thread : threads) fibers[thread].finished = false;
    for (size_t finished = 0; finished < threads.size();) {
        for (unsigned thread : threads) {
            running = &fibers[thread];
            if (running->finished) continue;
            threadIdx = unravel(thread, blockDim);
            transfer(&scheduler, running);
            finished += running->finished;
        }
        together &= finished == 0 || finished == threads.size();
        for (size_t i = 0; i < threads.size() / 2; ++i) std::swap(threads[i], threads.rbegin()[i]);
    }
    return together;
}

static bool run_grid(void (*body)(void**), const Index* sizes, void** arguments) {
    kernel_body = body;
    kernel_arguments = arguments;
    gridDim = sizes[0];
    blockDim = sizes[1];
    auto threads = shuffled(blockDim.x * blockDim.y * blockDim.z);
    bool together = true;
    for (unsigned block : shuffled(gridDim.x * gridDim.y * gridDim.z)) {
        blockIdx = unravel(block, gridDim);
        together &= run_block(threads);
    }
    return together;
}

// NumPy's code for a type, after a star if it is pointed to.
template <typename T>
std::string type_code() {
    if constexpr (std::is_pointer_v<T>) {
        return "*" + type_code<std::remove_cv_t<std::remove_pointer_t<T>>>();
    } else {
        static_assert(std::is_arithmetic_v<T>, "kernels take numbers and pointers to numbers");
        const char* kind = std::is_same_v<T, bool>       ? "b"
                           : std::is_floating_point_v<T> ? "f"
                           : std::is_signed_v<T>         ? "i"
                                                         : "u";
        return kind + std::to_string(sizeof(T));
    }
}

template <typename... Parameters>
std::string signature(void (*)(Parameters...)) {
    return ((type_code<Parameters>() + " ") + ... + "");
}

// As the driver does, read each parameter's bytes from wherever its argument points.
template <typename... Parameters, size_t... position>
void apply(void (*kernel)(Parameters...), void** arguments, std::index_sequence<position...>) {
    kernel(*static_cast<Parameters*>(arguments[position])...);
}

template <typename... Parameters>
void apply(void (*kernel)(Parameters...), void** arguments) {
    apply(kernel, arguments, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

static inline void __syncthreads() { emulator::transfer(emulator::running, &emulator::scheduler); }

#define EXPORT_KERNEL(name)                                                                     \
    extern "C" const char* signature_of_##name() {                                              \
        static const std::string text = emulator::signature(name);                              \
        return text.c_str();                                                                    \
    }                                                                                           \
    extern "C" bool launch_##name(const Index* sizes, void** arguments) {                       \
        const auto body = [](void** all) { emulator::apply(name, all); };                       \
        return emulator::run_grid(body, sizes, arguments);                                      \
    }
