from argparse import Namespace

from ..files import check_output, load_avatar
from ..media.writer import format_of
from ..saying import say
from ..terminal import printable


def run(arguments: Namespace) -> None:
    format_of(arguments.output)
    check_output(arguments.output, [arguments.avatar])
    avatar = load_avatar(arguments.avatar)
    assert avatar is not None
    seconds = say(arguments.text, avatar, arguments.output, arguments.voice, arguments.expression)
    print(printable(f"{arguments.output}: {seconds:.1f} s of synthetic speech"))
