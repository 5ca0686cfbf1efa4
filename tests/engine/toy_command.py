"""The command line, with `decompose` running the toy task. TOY holds its options as JSON."""

import json
import os

import flowbatch
from flowbatch.api.running import RunOptions, run_task
from flowbatch.cli import main
from tests.engine.toy import Toy


def decompose(source, output, **options):
    run = {name: value for name, value in options.items() if name in RunOptions.__annotations__}
    return run_task(Toy(**json.loads(os.environ["TOY"])), source, output, **run)


flowbatch.decompose = decompose
main()
