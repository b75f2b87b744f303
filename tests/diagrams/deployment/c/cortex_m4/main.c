/* Closes the exported controller around a linear plant whose drive saturates, and writes each u to a file.
   The test writes plant.h. */
#include <stdio.h>

#include "controller.h"
#include "plant.h"

int main(void)
{
    static controller_state state;
    double x[2] = {0, 0};
    controller_real y, r, u, applied = 0;
    FILE *file = fopen("controls", "wb");

    controller_init(&state);
    for (unsigned k = 0; k < sizeof commands / sizeof *commands; k++) {
        y = (controller_real)x[0];
        r = (controller_real)commands[k];
#ifdef LIMIT
        if (controller_rig_step(&state, &y, &r, &applied, 1, &u) != CONTROLLER_OK) return 1;
        applied = u > LIMIT ? LIMIT : u < -LIMIT ? -LIMIT : u;
#else
        if (controller_step(&state, &y, &r, &u) != CONTROLLER_OK) return 1;
        applied = u;
#endif
        const double row[2] = {x[0], (double)applied};
        fwrite(row, sizeof row, 1, file);
        const double speed = A[2] * x[0] + A[3] * x[1] + B[1] * row[1];
        x[0] = A[0] * x[0] + A[1] * x[1] + B[0] * row[1];
        x[1] = speed;
    }
    return fclose(file);
}
