"""The worked models. A wheel carries them here; a checkout keeps them in its `models/` folder."""

from pathlib import Path

_checkout = Path(__file__).parents[2]
if not Path(__file__).with_name("flange.py").exists():
    __path__.append(str(_checkout / "models"))
