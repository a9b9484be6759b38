"""`relia rainflow`: the cycles of a measured history, and their damage."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from relia_jax import fatigue, io
from relia_jax.cli import loads, output, reading
from relia_jax.fatigue.summaries import summarize_cycles
from relia_jax.report.fatigue_plots import plot_cycles, plot_history, plot_rainflow_matrix


@reading.reads_table
def rainflow(
    table: io.DataTable,
    *,
    file: reading.FileArgument,
    column: loads.ColumnOption = None,
    scale: loads.ScaleOption = 1.0,
    residue: Annotated[
        str, typer.Option(help="Cycles left open: 'half' cycles, or closed by a 'repeat'.")
    ] = "half",
    gate: Annotated[float, typer.Option(help="Leave out ranges below this, after --scale.")] = 0.0,
    slope: loads.SlopeOption = None,
    amplitude: loads.AmplitudeOption = None,
    cycles: loads.CyclesOption = None,
    second_slope: loads.SecondSlopeOption = None,
    cutoff: loads.CutoffOption = None,
    mean_stress: Annotated[
        str | None, loads.curve_option("goodman, gerber, soderberg, morrow, swt or walker.", "RULE")
    ] = None,
    strength: Annotated[
        float | None,
        loads.curve_option(
            "The rule's strength: ultimate; yield for soderberg; sf' for morrow.", "S"
        ),
    ] = None,
    exponent: Annotated[float | None, loads.curve_option("Walker's gamma.", "G")] = None,
    equivalent_cycles: Annotated[
        float | None, loads.curve_option("Cycles of the equivalent load; by default --cycles.", "N")
    ] = None,
    sample_rate: loads.SampleRateOption = None,
    allow_gaps: loads.AllowGapsFlag = False,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", callback=output.writable, help="Write every cycle."),
    ] = None,
    as_json: output.JsonFlag = False,
    plot: output.PlotOption = None,
    report: output.ReportOption = None,
) -> None:
    """Count the cycles of a history (ASTM E1049), and their damage given an S-N curve."""
    needing_a_curve = {"mean_stress": mean_stress, "equivalent_cycles": equivalent_cycles}
    curve = loads.read_curve(slope, amplitude, cycles, second_slope, cutoff, **needing_a_curve)
    parameters = {"strength": strength, "exponent": exponent}
    if mean_stress is None and (unused := loads.flags(parameters)):
        raise ValueError(f"{unused[0]} belongs to a rule. Add --mean-stress.")
    rule = None if mean_stress is None else fatigue.MeanStress(mean_stress, **parameters)
    counter = fatigue.RainflowCounter(residue=residue, gate=gate)

    history = io.read_history(table, column, sample_rate=sample_rate, allow_gaps=allow_gaps)
    settings = {"scale": scale, "residue": residue, "gate": gate, "mean_stress": mean_stress}
    inputs = [
        reading.announce(file, history.notes),
        *loads.settings_tables(curve, counting="rainflow, ASTM E1049", **settings, **parameters),
    ]
    stress = scale * history.values
    counter.add(stress)
    counted = counter.cycles()
    summary = summarize_cycles(
        stress,
        counted,
        duration=history.duration,
        curve=curve,
        mean_stress=rule,
        equivalent_cycles=equivalent_cycles,
    )
    if csv is not None:
        counted.to_csv(csv)
    label = f"{history.name} ({history.unit})" if history.unit else history.name
    label += f" \u00d7 {scale:g}" * (scale != 1)
    output.deliver(
        summary,
        subject=file.name,
        as_json=as_json,
        inputs=inputs,
        plots=[
            partial(plot_history, stress, history.time, label=label),
            partial(plot_cycles, counted, curve),
            partial(plot_rainflow_matrix, counted),
        ],
        plot=plot,
        report=report,
        extra={"column": history.name, "unit": history.unit, "notes": history.notes},
    )
