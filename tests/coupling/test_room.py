import gc

import fixedlink
from fixedlink.coupling import system
from fixedlink.network.transport import Loading
from tests.study.generated import write_coupled


def test_a_run_short_of_room_holds_fewer_loadings_and_gives_the_same_figures(tmp_path, monkeypatch):
    inputs = fixedlink.read(write_coupled(tmp_path))

    def run():
        alive = []

        def count(stage, _):
            if stage.endswith("checks") and not alive:
                gc.collect()
                alive.append(sum(type(each) is Loading for each in gc.get_objects()))

        summary = fixedlink.run(inputs, progress=count).projects["link"].summary
        return summary | {"seconds": 0}, alive[0]

    usual, held = run()
    monkeypatch.setattr(system, "_ROOM_BYTES", 1)
    cramped, fewer = run()
    assert cramped == usual and fewer <= held - 2
