"""The NMR example puts a known peak in its place, however the indirect dimension was recorded."""

import runpy
from pathlib import Path

import nmrglue as ng
import numpy as np
import pytest

EXAMPLE = runpy.run_path(Path(__file__).parent.parent / "docs" / "examples" / "nmr_2d.py")
INCREMENTS, POINTS, DELAY = 32, 64, 4


def write(folder, fnmode, schedule, indirect, direct):
    """Write one peak, whose frequencies are in cycles a sample."""
    phase = 2 * np.pi * indirect * schedule
    pairs = {
        5: (np.cos(phase + np.pi * schedule), np.sin(phase + np.pi * schedule)),
        6: (np.exp(-1j * phase), np.exp(1j * phase)),
    }.get(fnmode, (np.cos(phase), np.sin(phase)))
    time = np.arange(POINTS) - DELAY
    fid = np.exp((2j * np.pi * direct - 0.05) * time) * (time >= 0)
    rows = np.outer(np.ravel(pairs * np.exp(-0.03 * schedule), order="F"), fid)
    header = {"_coreheader": ["##TITLE= Test"], "_comments": []}
    acqus = {"TD": 2 * POINTS, "AQ_mod": 3, "DTYPA": 2, "BYTORDA": 0}
    acqus |= {"DECIM": 1, "DSPFVS": 20, "GRPDLY": DELAY}
    acqu2s = {"TD": len(rows), "NusTD": 2 * INCREMENTS} | ({} if fnmode is None else {"FnMODE": fnmode})
    parameters = {"acqus": header | acqus, "acqu2s": header | acqu2s}
    ng.bruker.write(str(folder), parameters, rows, write_prog=False, overwrite=True)
    np.savetxt(folder / "nuslist", schedule, "%d")


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("fnmode", [4, 5, 6], ids=["States", "States-TPPI", "echo-antiecho"])
def test_a_peak_is_in_its_place_and_has_no_mirror_image(fnmode, tmp_path, rng):
    for indirect, direct in rng.uniform(0.1, 0.4, (2, 2)) * [[1, -1], [-1, 1]]:
        write(tmp_path, fnmode, rng.permutation(INCREMENTS)[:16], indirect, direct)
        spectrum = EXAMPLE["process"](str(tmp_path))
        frequencies = [np.fft.fftshift(np.fft.fftfreq(length)) for length in spectrum.shape]
        row, column = np.unravel_index(np.abs(spectrum).argmax(), spectrum.shape)
        assert [frequencies[0][row], frequencies[1][column]] == pytest.approx([indirect, direct], abs=0.01)
        elsewhere = np.abs(frequencies[0] - indirect) > 0.1
        assert np.abs(spectrum[elsewhere]).max() < 0.03 * spectrum[row, column]


@pytest.mark.parametrize(
    ("fnmode", "name"),
    [(None, "undefined"), (0, "undefined"), (1, "QF"), (2, "QSEQ"), (3, "TPPI"), (9, "unknown")],
)
def test_other_encodings_are_refused_by_name(fnmode, name, tmp_path):
    write(tmp_path, fnmode, np.arange(8), 0.1, 0.2)
    with pytest.raises(ValueError, match=rf"FnMODE is \d \({name}\)"):
        EXAMPLE["process"](str(tmp_path))
