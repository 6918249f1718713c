"""Names that tell an answer's centers apart, though their ids may repeat."""

from collections import Counter
from itertools import count

from kcenter_service.exports import Json
from kcenter_service.wording import quoted


def center_names(answer: Json, fixed: int) -> list[str]:
    """A name for each center, and then for each fixed one. Two ids `A` become `A #1` and `A #2`."""
    ids = [center["id"] for center in answer["centers"]]
    last = [f"fixed {number}" for number in range(1, fixed + 1)]
    times = Counter([*ids, *last])
    numbers = {name: count(1) for name in times if times[name] > 1}

    def numbered(name: str) -> str:
        names = (f"{name} #{number}" for number in numbers[name])
        return next(each for each in names if each not in times)

    return [numbered(name) if name in numbers else name for name in ids] + last


def warn_of_repeated_ids(answer: Json) -> None:
    """Add a warning to an answer in which several centers have one id."""
    times = Counter(center["id"] for center in answer["centers"])
    if repeated := [name for name in times if times[name] > 1]:
        answer["warnings"].append(
            f"Several centers have the same id: {quoted(repeated)}. --assign and --plot number "
            "them in the answer's order, with #1, #2 and so on; --id names another column."
        )
