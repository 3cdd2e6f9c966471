/* The double cart-pole and its 6-10-1 controller in plain scalar C on libm: the unit in which
 * rollout speed is stated. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { X, X_DOT, LONG_ANGLE, LONG_SPIN, SHORT_ANGLE, SHORT_SPIN, SIZE };
enum { UNITS = 10 };

static const double FALLEN = 0.6283185307179586; /* 36 degrees */

typedef struct {
    double half, mass, damping;
} Pole;

static Pole pole_of(double length) {
    return (Pole){length / 2, 0.1 * length, 2e-6 / (0.05 * length * length)};
}

static inline void rates_of(const double state[SIZE], double force, Pole a, Pole b,
                            double rates[SIZE]) {
    double sin_a = sin(state[LONG_ANGLE]), cos_a = cos(state[LONG_ANGLE]);
    double sin_b = sin(state[SHORT_ANGLE]), cos_b = cos(state[SHORT_ANGLE]);
    double spin_a = state[LONG_SPIN], spin_b = state[SHORT_SPIN];
    double torque_a = a.damping * spin_a - 9.8 * sin_a, torque_b = b.damping * spin_b - 9.8 * sin_b;
    double friction = state[X_DOT] == 0 ? 0 : copysign(0.0005, state[X_DOT]);
    double from_a = a.mass * (a.half * spin_a * spin_a * sin_a + 0.75 * cos_a * torque_a);
    double from_b = b.mass * (b.half * spin_b * spin_b * sin_b + 0.75 * cos_b * torque_b);
    double mass = 1 + a.mass * (1 - 0.75 * cos_a * cos_a) + b.mass * (1 - 0.75 * cos_b * cos_b);
    double cart = (force - friction + from_a + from_b) / mass;
    rates[X] = state[X_DOT];
    rates[X_DOT] = cart;
    rates[LONG_ANGLE] = spin_a;
    rates[LONG_SPIN] = (cart * cos_a + torque_a) * (-0.75 / a.half);
    rates[SHORT_ANGLE] = spin_b;
    rates[SHORT_SPIN] = (cart * cos_b + torque_b) * (-0.75 / b.half);
}

static inline void runge_kutta(double state[SIZE], double force, Pole a, Pole b) {
    static const double reach[4] = {0.005, 0.005, 0.01, 0}, weight[4] = {1, 2, 2, 1};
    double probe[SIZE], rates[SIZE], total[SIZE] = {0};
    memcpy(probe, state, sizeof probe);
    for (int stage = 0; stage < 4; stage++) {
        rates_of(probe, force, a, b, rates);
        for (int k = 0; k < SIZE; k++) {
            total[k] += weight[stage] * rates[k];
            probe[k] = state[k] + reach[stage] * rates[k];
        }
    }
    for (int k = 0; k < SIZE; k++) state[k] += 0.01 / 6 * total[k];
}

static inline double force_of(const double *network, const double state[SIZE]) {
    const double range[SIZE] = {2.4, 10, FALLEN, 5, FALLEN, 13};
    double input[SIZE], total = 0;
    for (int k = 0; k < SIZE; k++) {
        input[k] = state[k] / range[k];
        if (fabs(input[k]) > 1) input[k] = copysign(1, input[k]);
    }
    const double *to_output = network + UNITS * SIZE;
    for (int unit = 0; unit < UNITS; unit++, network += SIZE) {
        double drive = 0;
        for (int k = 0; k < SIZE; k++) drive += network[k] * input[k];
        total += to_output[unit] * tanh(drive);
    }
    return 10 * tanh(total);
}

/* steps[i]: how long network i (70 weights) balances from start i (6 values). */
void rollout(const double *networks, const double *starts, int64_t count, double short_length,
             int64_t horizon, int64_t *steps) {
    Pole a = pole_of(1), b = pole_of(short_length);
    for (int64_t i = 0; i < count; i++) {
        double state[SIZE];
        memcpy(state, starts + SIZE * i, sizeof state);
        for (steps[i] = 0; steps[i] < horizon; steps[i]++) {
            double force = force_of(networks + (SIZE + 1) * UNITS * i, state);
            runge_kutta(state, force, a, b);
            runge_kutta(state, force, a, b);
            if (fabs(state[X]) > 2.4 || fmax(fabs(state[LONG_ANGLE]), fabs(state[SHORT_ANGLE])) > FALLEN)
                break;
        }
    }
}
