"""Pickling work for a process that does not have the user's files."""

import os
import pickle
import site
import sys
import sysconfig
import threading
from functools import cache
from typing import Any

# cloudpickle keeps one list of by-value modules for the whole process.
_REGISTRY_LOCK = threading.RLock()


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    ours = os.path.dirname(os.path.dirname(__file__))
    folders += [*site.getsitepackages(), site.getusersitepackages(), ours]
    return tuple(os.path.join(folder, "") for folder in folders)


def is_users_file(path: Any) -> bool:
    """Whether `path` is source code that no installed package provides."""
    return isinstance(path, str) and not path.startswith(_library_folders())


def shipped(work: Any) -> bytes:
    """`work` with the code that it needs from the user's own modules."""
    import cloudpickle

    with _REGISTRY_LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if is_users_file(path := getattr(module, "__dict__", {}).get("__file__"))
            and str(path).endswith(".py")
            and module.__name__ == name
            and name not in registered
            and not name.startswith("relia_jax")
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(work)
        except (TypeError, pickle.PicklingError):
            pass  # A module may hold what cannot travel, and yet be importable at the other end.
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return cloudpickle.dumps(work)
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"The model cannot be sent to another process: {error}. Open files, locks and "
                "connections inside the function that uses them."
            ) from None
