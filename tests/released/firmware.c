/* A user's firmware, written against the header of the second release. It calls every function. */
#include <stdio.h>

#include "servo.h"

static servo_real x[SERVO_STATES], r[SERVO_COMMANDS] = {1}, u[SERVO_CONTROLS], applied[SERVO_APPLIED];

static void move(servo_real force)
{
    applied[0] = force;
    x[0] += SERVO_DT * x[1];
    x[1] += SERVO_DT * (6 * force - x[0] - x[1]);
}

int main(void)
{
    servo_state state;
    servo_estimates estimates;
    int status = SERVO_OK;

    servo_init(&state);
    for (int k = 0; k < 20; k++) {
        status |= servo_step(&state, x, r, u);
        move(u[0]);
    }
    printf("%llu %.6f %.6f %.6f\n", state.step, u[0], state.log.error_e[0], state.log.filter_eps[0]);

    servo_parameters parameters = state.parameters;
    parameters.tuner_gamma = 1;
    status |= servo_set_parameters(&state, &parameters);
    servo_get_estimates(&state, &estimates);
    estimates.tuner_theta[0] -= 0.5;
    status |= servo_set_estimates(&state, &estimates);
    status |= servo_start(&state, x, r, applied);
    for (int k = 0; k < 20; k++) {
        status |= servo_rig_step(&state, x, r, applied, k < 15, u);
        move(k % 5 ? u[0] : 0);
    }
    servo_get_estimates(&state, &estimates);
    printf("%llu %.6f %.6f %.6f\n", state.step, u[0], estimates.tuner_theta[0], estimates.tuner_theta[2]);

    parameters.tuner_gamma = -1;
    printf("%d %d\n", status, servo_set_parameters(&state, &parameters) == SERVO_BAD_INPUT);
    return 0;
}
