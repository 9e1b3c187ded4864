"""An assessment whose runs need no worker, since they are stored before it begins."""

from scenarios.inputs.study.load import load_study
from scenarios.run import run_study
from scenarios.studies.assess.assess import assess
from scenarios.studies.assess.policies import choose, read_policies


def assess_here(path, out, policies=None):
    for name, policy in choose(read_policies(load_study(path)), policies)[0].items():
        run_study(load_study(path, policy.keys), out / name, report=False)
    return assess(path, out, policies=policies)
