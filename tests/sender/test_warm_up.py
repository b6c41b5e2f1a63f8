import subprocess
import sys

PROGRAM = """
import sys
from numba.core.dispatcher import Dispatcher
from lipwire import Avatar, Decoder
from lipwire.apps.cli.commands.demo import installed_clip
from lipwire.apps.media.reader import Recording
from lipwire.apps.offline.coding import encoder_for, packets_of
from lipwire.sender.warm_up import warm_up

def loaded():
    ours = [module for name, module in sys.modules.items() if name.startswith("lipwire")]
    kernels = {each for module in ours for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {(each.__name__, str(signature)) for each in kernels for signature in each.signatures}

warm_up()
before, clip = loaded(), Recording(installed_clip()).part(0, 60)
for avatar in None, Avatar(open(sys.argv[1], "rb").read()):
    encoder = encoder_for(clip, avatar)
    packets = [None if index == 9 else each for index, each in enumerate(packets_of(clip, encoder))]
    assert sum(len(span.frames) for span in Decoder(encoder.header, avatar).decode(packets)) == 60
print(len(before), sorted(loaded() - before))
"""


def test_no_kernel_is_left_to_be_compiled_in_a_call(car_avatar, tmp_path):
    (tmp_path / "a").write_bytes(bytes(car_avatar))
    count, late = subprocess.check_output([sys.executable, "-c", PROGRAM, tmp_path / "a"], text=True).split(" ", 1)
    assert int(count) > 10 and late == "[]\n"
