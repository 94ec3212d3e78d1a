/* dx0/dt = -leak x0 + gain u0 and dx1/dt = x0 - x1 + u1, solved exactly over each step.
   It checks the order of the calls and the time, as a strict exporter's FMU would.
   The parameter `failure` gives it one of the habits of other exporters' FMUs. */
#include <dlfcn.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { U0, U1, X0, X1, LEAK, GAIN, FAIL_AT, TIME, REALS, U_ARRAY = 20, X_ARRAY };
enum { INSTANTIATED, INITIALISING, STEPPING };

typedef struct {
    double real[REALS];
    int phase, copies, is_reversed;
    char failure[16];
} Model;

#ifdef ONCE_PER_PROCESS
static Model only;
#define NEW_MODEL() (&only)
#define FREE_MODEL(model)
#else
#define NEW_MODEL() malloc(sizeof(Model))
#define FREE_MODEL(model) free(model)
#endif

#define IS(m, habit) (!strcmp(((Model *)(m))->failure, habit))

static char resource_folder[4096];
static double own_globals[2], *globals = own_globals; /* the gain, and how often it has started */
static void *workspace;

static int terminate(Model *m) {
    if (IS(m, "frees")) free(workspace);
    if (IS(m, "crash at end")) raise(SIGSEGV);
    return 0;
}

static void restart(Model *m) {
    *m = (Model){.real = {[LEAK] = 2, [GAIN] = 1, [FAIL_AT] = 1e300}, .copies = 1};
}

static int has_resource(const char *folder) {
    char path[4200];
    strncpy(resource_folder, folder, sizeof resource_folder - 1);
    workspace = malloc(64);
    snprintf(path, sizeof path, "%s/table.txt", folder);
    FILE *file = fopen(path, "r");
    return file && !fclose(file);
}

static int set_real(Model *m, unsigned reference, double value) {
    if (reference >= TIME || (reference > U1 && m->phase == STEPPING)) return 0;
    m->real[reference] = value;
    return 1;
}

static int initialise(Model *m) {
    if (!strcmp(m->failure, "print")) printf("the model starts\n");
    if (IS(m, "crash at start")) abort();
    if (IS(m, "leak")) memset(workspace = malloc(20 << 20), 1, 20 << 20);
    if (IS(m, "bundled")) {
        char path[4200];
        snprintf(path, sizeof path, "%s/bundled.so", resource_folder);
        globals = dlsym(dlopen(path, RTLD_NOW), "shared");
    }
    if (IS(m, "global") || IS(m, "bundled")) {
        globals[0] = m->real[GAIN];
        m->real[X1] += globals[1]++;
    }
    return m->phase++ == INITIALISING && strcmp(m->failure, "start");
}

/* Returns why the step failed, or NULL. */
static const char *advance(Model *m, double time, double step) {
    double *r = m->real;
    if (m->phase != STEPPING) return "not initialised";
    if (fabs(time - r[TIME]) > 1e-9) return "the time jumped";
    if (time + step / 2 > r[FAIL_AT]) {
        if (!strcmp(m->failure, "crash")) raise(SIGSEGV);
        if (IS(m, "exit")) exit(7);
        if (IS(m, "stop")) raise(SIGSTOP);
        if (IS(m, "child") && fork()) raise(SIGSEGV);
        if (IS(m, "hang") || IS(m, "child")) puts("it hangs");
        while (IS(m, "hang") || IS(m, "child")) pause();
        if (strcmp(m->failure, "nan")) return "the tank ran dry";
        r[X0] = NAN;
    }
    r[TIME] = time + step;
    if (IS(m, "global") || IS(m, "bundled")) r[GAIN] = globals[0];
    if (IS(m, "10 ms")) step = 0.01 * (floor(100 * r[TIME] + 1e-6) - floor(100 * time + 1e-6));
    if (step == 0) return NULL;
    double rest = (m->is_reversed ? -1 : 1) * m->copies * r[GAIN] * r[U0] / r[LEAK];
    double fast = exp(-r[LEAK] * step), slow = exp(-step), away = r[X0] - rest;
    r[X1] = slow * r[X1] + (1 - slow) * (rest + r[U1]) + away * (fast - slow) / (1 - r[LEAK]);
    r[X0] = rest + fast * away;
    return NULL;
}

static int save(Model *m, void **state) {
    if (!*state) *state = malloc(sizeof *m);
    memcpy(*state, m, sizeof *m);
    return 0;
}
