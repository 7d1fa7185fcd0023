import codecs
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fixedlink.gis.draw import encode_png
from fixedlink.report import tables
from fixedlink.results import store


@pytest.mark.parametrize("last", ["Lund", "Malmö"])
def test_csv_is_what_pandas_writes_byte_for_byte(tmp_path, monkeypatch, last):
    monkeypatch.setattr(tables, "_CELLS_AT_ONCE", 3000)
    rng, count = np.random.default_rng(0), 2000
    powers = 10.0 ** np.arange(-8, 24)
    edges = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, *powers, *np.nextafter(powers, 0)]
    texts = ["a,b", 'say "x"', "two\nlines", "cr\r", "", None, " pad ", "NaN"]
    frame = pd.DataFrame(
        {
            "any, bits": np.frombuffer(rng.bytes(8 * count)),
            "usual": rng.normal(size=count) * 10.0 ** rng.integers(-6, 18, count),
            "edges": np.resize(edges, count),
            "single": rng.random(count, np.float32),
            "whole": rng.integers(-(2**62), 2**62, count),
            "gaps": pd.array([1, None] * (count // 2), "Int64"),
            "flag": rng.random(count) < 0.5,
            "text": [*np.resize(np.array(texts, object), count - 1), last],
            "kind": pd.Categorical(["x", None] * (count // 2)),
            "mixed": pd.Series([1, 1.0, True, None, "x"] * (count // 5), dtype=object),
        }
    )
    for part in (frame, frame[["edges"]], frame[:0]):
        tables.write_csv(part, tmp_path / "t.csv")
        text = part.to_csv(index=False, lineterminator="\r\n")
        assert (tmp_path / "t.csv").read_bytes() == codecs.BOM_UTF8 * (not text.isascii()) + text.encode()


def test_a_png_holds_its_pixels():
    pixels = np.random.default_rng(0).integers(0, 256, (5, 7, 4), np.uint8)
    image = Image.open(BytesIO(encode_png(pixels, 160)))
    assert np.array_equal(image, pixels[:, :, :3])
    assert image.info["dpi"] == pytest.approx((160, 160), abs=0.02)


def test_a_store_that_fails_on_its_thread_raises(tmp_path):
    with pytest.raises(OSError, match="absent"), store.writing_store({}, tmp_path / "absent" / "store"):
        pass
