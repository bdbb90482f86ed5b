from types import SimpleNamespace

from enterprise.signals import signal_base

from enterprise_gamma.compat.siblings import collection_being_built


class Curious(signal_base.Signal):
    signal_type, signal_id, delay_params = "deterministic", "curious", ()

    def __init__(self, psr):
        self.collection = collection_being_built()


def test_a_signal_finds_its_collection_and_a_lone_one_finds_none():
    psr = SimpleNamespace(name="J0000+00", residuals=None)
    collection = (Curious + Curious)(psr)
    assert [signal.collection for signal in collection.signals] == [collection, collection]
    assert Curious(psr).collection is None
