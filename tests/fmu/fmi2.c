#include "fmi2Functions.h"
#include "model.h"

static const fmi2CallbackFunctions *host;

static fmi2Status fail(const char *why) {
    host->logger(host->componentEnvironment, "model", fmi2Error, "error", "sorry: %s", why);
    return fmi2Error;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    host = functions;
    if (strcmp(guid, "{lags}") || !has_resource(resources + strlen("file://"))) return NULL;
    Model *m = NEW_MODEL();
    restart(m);
    return m;
}
void fmi2FreeInstance(fmi2Component c) { FREE_MODEL(c); }
fmi2Status fmi2Reset(fmi2Component c) { return IS(c, "no reset") ? fmi2Error : (restart(c), fmi2OK); }
fmi2Status fmi2Terminate(fmi2Component c) { return terminate(c); }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    return ((Model *)c)->real[TIME] = start, fmi2OK;
}
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return ((Model *)c)->phase++, fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    return initialise(c) ? fmi2OK : fail("no steady state");
}
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2Real v[]) {
    for (size_t i = 0; i < n; i++) v[i] = ((Model *)c)->real[r[i]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Real v[]) {
    for (size_t i = 0; i < n; i++)
        if (!set_real(c, r[i], v[i])) return fail("that cannot be set now");
    return fmi2OK;
}
fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference r[], size_t n, const int v[]) {
    return ((Model *)c)->copies = v[0], fmi2OK;
}
fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference r[], size_t n, const int v[]) {
    return ((Model *)c)->is_reversed = v[0], fmi2OK;
}
fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference r[], size_t n,
                         const fmi2String v[]) {
    return snprintf(((Model *)c)->failure, 16, "%s", v[0]), fmi2OK;
}
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean never_rewinds) {
    const char *why = advance(c, time, step);
    if (IS(c, "warn")) host->logger(NULL, "model", fmi2Warning, "warning", "%d%% full", 99);
    if (IS(c, "chat")) host->logger(NULL, "model", fmi2OK, "debug", "all is well");
    return why ? fail(why) : IS(c, "mute warning") ? fmi2Warning : fmi2OK;
}
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return save(c, state); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    return memcpy(c, state, sizeof(Model)), fmi2OK;
}
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return free(*state), *state = NULL, fmi2OK;
}
