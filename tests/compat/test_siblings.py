from enterprise.signals import signal_base

from enterprise_gamma.compat.siblings import ModelAware


class Listener(ModelAware):
    name, residuals, heard = "J0000+00", None, ()

    def _join(self, collection):
        self.heard += ((collection, len(collection.signals)),)


class Curious(Listener, signal_base.Signal):
    signal_type, signal_id, delay_params = "deterministic", "curious", ()


def test_a_pulsar_and_its_signals_hear_once_of_the_whole_model():
    psr = Listener()
    collection = (Curious + Curious)(psr)
    assert [member.heard for member in (psr, *collection.signals)] == [((collection, 2),)] * 3
    assert Curious(psr).heard == ()


def test_so_they_do_in_a_subclass_of_the_model():
    class Own(Curious + Curious):
        pass

    psr = Listener()
    collection = Own(psr)
    assert psr.heard == ((collection, 2),)
