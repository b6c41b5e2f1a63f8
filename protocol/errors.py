"""The errors Lipwire raises. Each message is one line that names the cause and the cure."""


class LipwireError(Exception):
    """A request that cannot be met, such as enrolling footage with no face."""


class BadData(LipwireError):
    """Bytes from a file or a peer that are damaged, past a limit, or not ours."""


class NewerVersion(BadData):
    """Unlike damage, it is not worth passing over."""
