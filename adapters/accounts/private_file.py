"""A versioned JSON file that only its owner can read, and that is never seen half written."""

import json
import os
import tempfile
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from adapters.text import encoding_of
from config.errors import UserError

M = TypeVar("M", bound=BaseModel)

VERSION = 1


class AccountsError(UserError):
    pass


def read_private(path: Path, model: type[M]) -> M:
    """An absent file is an empty one."""
    try:
        raw = path.read_bytes()
        content = json.loads(raw.decode(encoding_of(raw)))
    except FileNotFoundError:
        return model()
    except OSError as error:
        raise AccountsError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise AccountsError(f"{path} is not JSON text: {error}") from None
    version = content.pop("version", None) if isinstance(content, dict) else None
    if version != VERSION:
        found = "no version" if version is None else f"version {version!r}"
        raise AccountsError(f"{path} has {found}, and this Tripwatch reads version {VERSION}")
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        first = failure.errors()[0]
        place, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise AccountsError(f"{path} is damaged at {place!r}: {cause}") from None


def write_private(path: Path, content: BaseModel) -> None:
    path = path.resolve()
    text = json.dumps({"version": VERSION} | content.model_dump(mode="json"), indent=2, ensure_ascii=False)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
            draft = Path(folder, path.name)
            draft.touch(0o600)
            with draft.open("w", encoding="utf-8") as file:
                print(text, file=file, flush=True)
                os.fsync(file.fileno())
            if os.geteuid() == 0:
                # After `sudo tripwatch user add`, the service's own user must still be able to read it.
                owner = (path if path.exists() else path.parent).stat()
                os.chown(draft, owner.st_uid, owner.st_gid)
            draft.replace(path)
    except OSError as error:
        raise AccountsError(f"cannot write {path}: {error.strerror}") from None
