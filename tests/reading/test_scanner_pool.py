import io
import random
from concurrent.futures import ThreadPoolExecutor

from support import needs_compiled

import batlz
from batlz.reading.scanner_pool import ScannerPool


@needs_compiled
def test_threads_that_each_read_in_order_share_a_pool():
    rng = random.Random(1)
    data = b"".join(rng.randbytes(1000) * 100 for _ in range(80))
    pool = ScannerPool(batlz.open(io.BytesIO(batlz.compress(data)))._stored.text)

    def read_from(start):
        return b"".join(pool.read(at, at + 100_000) for at in range(start, start + 3_000_000, 100_000))

    starts = [0, 5_000_000, 50_000]
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(read_from, starts)) == [data[start : start + 3_000_000] for start in starts]
