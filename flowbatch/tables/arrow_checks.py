"""Arrow IPC files, checked before Polars reads them: it ends the process on some damaged sizes."""

from pathlib import Path

from flowbatch.errors import InputError


def require_sound(file: Path, is_stream: bool) -> None:
    """Refuse a file whose batches do not fit what it says of them. One is in memory at a time."""
    import pyarrow as pa

    with pa.memory_map(str(file)) as source:
        try:
            if is_stream:
                batches = pa.ipc.open_stream(source)
            else:
                reader = pa.ipc.open_file(source)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            for batch in batches:
                batch.validate()
        except (pa.ArrowException, OSError) as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"cannot read {file}: {cause}. It may be truncated or damaged."
            ) from error
