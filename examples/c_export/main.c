/* The exported controller, closed around a wing that rocks. On a rig, x comes from sensors instead. */
#include <math.h>
#include <stdio.h>

#include "roll.h"

int main(void)
{
    roll_state state;
    roll_real x[ROLL_STATES] = {0, 0}, r[ROLL_COMMANDS] = {1}, u[ROLL_CONTROLS];
    roll_real applied[ROLL_APPLIED] = {0};

    roll_init(&state);
    roll_parameters parameters = state.parameters;
    parameters.tuner_gamma = 2;
    if (roll_set_parameters(&state, &parameters) != ROLL_OK) return 1;

    for (int k = 0; k <= 1000; k++) {
        if (roll_rig_step(&state, x, r, applied, 1, u) != ROLL_OK) {
            fprintf(stderr, "step %d failed\n", k);
            return 1;
        }
        applied[0] = k >= 300 && k < 350 ? 0 : u[0]; /* the drive is off for half a second */
        if (k % 100 == 0) {
            printf("t = %2.0f s   eps = %6.3f   roll angle = %.3f\n", k * ROLL_DT, state.log.filter_eps[0], x[0]);
        }

        const double rock = 1 + 0.2314 * x[0] + 0.6918 * x[1] + 0.6245 * fabs(x[0]) * x[1];
        const double acceleration = applied[0] - rock;
        x[0] += ROLL_DT * (x[1] + ROLL_DT / 2 * acceleration);
        x[1] += ROLL_DT * acceleration;
    }
    return 0;
}
