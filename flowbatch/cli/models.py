"""The flags that widen a model, which several commands share."""

from typing import Annotated

from typer import Option

from flowbatch.options import FlowOn, ShareOf

FlowOnFlag = Annotated[
    FlowOn,
    Option(metavar="TABLE", help="Whose flows to explain: edges, nodes or both."),
]
Trust = Annotated[
    bool,
    Option(
        "--trust", help="Read null flows as unknown and 0 as measured; honour the trust column."
    ),
]
ByLength = Annotated[
    bool, Option("--by-length", help="Count each error by its node's or edge's length.")
]
ConstraintShare = Annotated[
    float, Option(metavar="SHARE", help="How much of each constraint a path must hold.")
]
ShareOfFlag = Annotated[
    ShareOf, Option(metavar="WHAT", help="What that is a share of: edges, nodes or length.")
]
WeightSet = Annotated[
    str | None,
    Option(metavar="W,W", help="The weights to choose from, each as often as it is listed."),
]
LengthFactors = Annotated[
    str | None,
    Option(
        metavar="L:F,L:F",
        help="With --noise path-error: from the length L on, a slack counts F times.",
    ),
]
MinGain = Annotated[
    float | None,
    Option(metavar="G", help="Add paths while one more lowers the error by more than G."),
]
MinGainShare = Annotated[
    float | None, Option(metavar="SHARE", help="The same, as a share of the error.")
]
