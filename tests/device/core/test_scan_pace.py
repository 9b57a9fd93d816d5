from ultracap_hil.bench import Bench
from ultracap_hil.plant.spec import PlantSpec


def test_full_small_cells_are_measured_in_every_cycle_after_a_stall():
    spec = PlantSpec(cells=3, capacitance_f=25, esr_ohm=0.02, current_range_a=40, start_v=2.65)
    bench = Bench(spec)
    client = bench.serial_client()
    for stall_us in range(40_000, 45_000, 700):
        bench.harness.flash_stall_us = stall_us
        bench.run(0.05)
        client.request("forget_cell", 1)  # which is written to flash at once
    bench.run(0.05)
    assert client.info("front_end_errors") == 0
