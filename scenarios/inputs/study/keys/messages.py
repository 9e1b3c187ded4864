"""The keys of `[messages]`."""

from scenarios.inputs.study.keys.key import Key

MESSAGES = {
    "loss": Key(
        "number", 0.0, "Chance that a round's exchange with a prosumer is lost", least=0, most=1
    ),
    "delay_rounds": Key(
        "integer", 0, "An answer is up to this many rounds late", least=0, most=100
    ),
    "dropout": Key(
        "number", 0.0, "Chance that a prosumer falls silent during a clearing", least=0, most=1
    ),
    "seed": Key("integer", 1, "Seed of these failures", least=0),
}
