/* A core's peak float32 arithmetic. Returns the operations done. */
typedef float Vector __attribute__((vector_size(32)));

volatile float sink;

double burn(int rounds) {
    Vector sums[12], factor = {0}, term = {0};
    factor += 0.999f + sink * 0, term += 0.001f;
    for (int k = 0; k < 12; k++) sums[k] = term * (float)k;
    for (int round = 0; round < rounds; round++)
        _Pragma("GCC unroll 12") for (int k = 0; k < 12; k++) sums[k] = sums[k] * factor + term;
    for (int k = 0; k < 12; k++)
        for (int lane = 0; lane < 8; lane++) sink += sums[k][lane];
    return 2.0 * 8 * 12 * rounds;
}
