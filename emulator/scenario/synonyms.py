"""Words that people try for a key or a choice. They are only ever suggested, never accepted."""

_OTHER_WORDS = {
    # Tables.
    "run": "simulation sim",
    "header": "handshake protocol",
    "plants": "actuators systems",
    "expect": "assert asserts assertions checks expectations",
    # Keys.
    "symbols": "slots steps length",
    "sample_time": "dt ts period step_size sampling_time sampling_period sample_rate rate fs",
    "power": "p0 budget",
    "code": "coding scheme",
    "k_factor": "k rice",
    "knowledge": "csi",
    "trace": "file path csv",
    "retries": "attempts max_retries",
    "key": "secret password",
    "name": "id label",
    "count": "n copies number",
    "disturbance_variance": "noise process_noise sigma_w sigma_w2 variance w",
    "initial_state": "x0 start",
    "power_gain": "h h2 gain channel_gain path_loss",
    "self_control": "fallback",
    "kind": "type fault",
    "target": "link on message phase",
    "rounds": "start end from to until when duration",
    "probability": "p rate loss chance",
    "burst": "length",
    "value": "amplitude magnitude size std sigma",
    "depth": "attenuation",
    "node": "role",
    "max_cost": "cost",
    "max_retries": "retries",
    "max_trips": "trips no_trips",
    # Choices.
    "static": "awgn none constant fixed",
    "rayleigh": "slow block",
    "drop": "loss lose erase erasure burst gilbert_elliott packet_loss",
    "corrupt": "flip bit_flip bit_error noise tamper",
    "delay": "late latency jitter",
    "jam": "interference",
    "forge": "spoof",
    "stuck": "freeze frozen",
    "silent": "crash kill outage mute offline",
    "payload": "data symbol command",
}
SYNONYMS = {word: frozenset(others.split()) for word, others in _OTHER_WORDS.items()}

# For a key: the words that name another measure of it, whose value must not be kept as it is.
CONVERSIONS = {
    "power_gain": (r"loss|^h$|amplitude", "That is H², so a loss of 40 dB is -40 dB."),
    "disturbance_variance": (r"std|dev|rms|sigma(_w)?$", "That is the deviation squared."),
    "symbol_time": (r"rate|freq", "That is one over the rate."),
    "retries": (r"attempts", "That is one less than the attempts."),
    "noise": (r"figure|density|psd|floor", "That is the power in one real dimension."),
}
