import time

from kcenter_service.kafka import notes
from kcenter_service.kafka.failures import Stop

STOP = Stop("group", "Grant it.")


def test_a_note_ends_with_a_reset_a_deletion_or_its_writer(monkeypatch):
    reader = notes.NoteReader()
    records = {notes.key_of(3): notes.encode(STOP, 1), b"stopped/0": b"damaged", b"0/part": b""}
    reader.update(records, just_written=True)
    assert (reader.stop(1), reader.stop(2)) == (STOP, None)
    reader.update({}, just_written=True)
    assert reader.stop(1) is None

    reader.update(records, just_written=True)
    later = time.monotonic() + 11
    monkeypatch.setattr(time, "monotonic", lambda: later)
    reader.update(records, just_written=True)
    assert reader.stop(1) is None


def test_the_writers_clock_matters_only_for_a_note_that_was_not_seen_to_arrive(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 0.0)
        records = {notes.key_of(None): notes.encode(STOP, None)}
    for just_written, stop in [(False, None), (True, STOP)]:
        reader = notes.NoteReader()
        reader.update(records, just_written=just_written)
        assert reader.stop(5) == stop
