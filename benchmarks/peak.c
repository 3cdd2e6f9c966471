/* A core's peak float32 arithmetic, on its widest vectors. Returns the operations done. */
#ifdef __AVX512F__
#define LANES 16
#else
#define LANES 8
#endif
typedef float Vector __attribute__((vector_size(4 * LANES)));

volatile float sink;

double burn(int rounds) {
    Vector sums[12], factor = {0}, term = {0};
    factor += 0.999f + sink * 0, term += 0.001f;
    for (int k = 0; k < 12; k++) sums[k] = term * (float)k;
    for (int round = 0; round < rounds; round++)
        _Pragma("GCC unroll 12") for (int k = 0; k < 12; k++) sums[k] = sums[k] * factor + term;
    for (int k = 0; k < 12; k++)
        for (int lane = 0; lane < LANES; lane++) sink += sums[k][lane];
    return 2.0 * LANES * 12 * rounds;
}
