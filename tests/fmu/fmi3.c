#include "fmi3Functions.h"
#include "model.h"

typedef const fmi3ValueReference References[];

static fmi3LogMessageCallback logger;

static fmi3Status fail(const char *why) {
    char text[64];
    snprintf(text, sizeof text, "sorry: %s", why);
    logger(NULL, fmi3Error, "error", text);
    return fmi3Error;
}

static unsigned first(unsigned r) { return r == U_ARRAY ? U0 : r == X_ARRAY ? X0 : r; }
static unsigned size(unsigned r) { return r >= U_ARRAY ? 2 : 1; }

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3Boolean uses_events, fmi3Boolean returns_early, References required,
    size_t n, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
    fmi3IntermediateUpdateCallback update) {
    logger = log;
    if (strcmp(token, "{lags}") || !has_resource(resources)) return NULL;
    Model *m = NEW_MODEL();
    restart(m);
    return m;
}
void fmi3FreeInstance(fmi3Instance c) { FREE_MODEL(c); }
fmi3Status fmi3Reset(fmi3Instance c) { return restart(c), fmi3OK; }
fmi3Status fmi3Terminate(fmi3Instance c) { return terminate(c); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, double tolerance,
                                       double start, fmi3Boolean has_stop, double stop) {
    return ((Model *)c)->real[TIME] = start, ((Model *)c)->phase++, fmi3OK;
}
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    return initialise(c) ? fmi3OK : fail("no steady state");
}
fmi3Status fmi3GetFloat64(fmi3Instance c, References r, size_t n, double v[], size_t values) {
    size_t at = 0;
    for (size_t i = 0; i < n; i++)
        for (unsigned j = 0; j < size(r[i]) && at++ < values; j++)
            v[at - 1] = ((Model *)c)->real[first(r[i]) + j];
    return at == values ? fmi3OK : fail("the wrong number of values");
}
fmi3Status fmi3SetFloat64(fmi3Instance c, References r, size_t n, const double v[], size_t values) {
    size_t at = 0;
    for (size_t i = 0; i < n; i++)
        for (unsigned j = 0; j < size(r[i]) && at++ < values; j++)
            if (!set_real(c, first(r[i]) + j, v[at - 1])) return fail("that cannot be set now");
    return at == values ? fmi3OK : fail("the wrong number of values");
}
fmi3Status fmi3SetInt32(fmi3Instance c, References r, size_t n, const fmi3Int32 v[], size_t values) {
    return ((Model *)c)->copies = v[0], fmi3OK;
}
fmi3Status fmi3SetBoolean(fmi3Instance c, References r, size_t n, const bool v[], size_t values) {
    return ((Model *)c)->is_reversed = v[0], fmi3OK;
}
fmi3Status fmi3SetString(fmi3Instance c, References r, size_t n, const fmi3String v[], size_t values) {
    return snprintf(((Model *)c)->failure, 16, "%s", v[0]), fmi3OK;
}
fmi3Status fmi3DoStep(fmi3Instance c, double time, double step, bool never_rewinds, bool *has_event,
                      bool *ends, bool *returned_early, double *reached) {
    const char *why = advance(c, time, step);
    if (IS(c, "warn")) logger(NULL, fmi3Warning, "warning", "99% full");
    *has_event = *returned_early = false;
    *reached = ((Model *)c)->real[TIME];
    *ends = why && !strcmp(((Model *)c)->failure, "end");
    return why && !*ends ? fail(why) : fmi3OK;
}
fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { return save(c, state); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    return memcpy(c, state, sizeof(Model)), fmi3OK;
}
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return free(*state), *state = NULL, fmi3OK;
}
