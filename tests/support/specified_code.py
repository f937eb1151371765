"""The LDPC codes, from the text of docs/burst-format.md alone. Nothing here comes from gr_dsk."""

import functools

import numpy as np

# By (n, k): P, and the lines.
TABLES = {
    (208, 104): (
        16,
        """
        13:0 72:38 112:50 151:26
        2:0 37:12 78:23 138:46
        1:0 59:38 102:48 169:22
        4:0 47:13 99:26 156:35
        14:0 77:22 134:52 164:41
        1:0 50:38 124:24 168:47
        7:0 59:20 115:50 170:11
        9:0 53:49 95:15 144:29
        """,
    ),
    (208, 156): (
        16,
        """
        7:0 28:23 82:15 103:44 128:38 157:8 181:31 196:53
        3:0 27:23 44:39 78:15 112:8 131:29 161:48 186:55
        4:0 31:38 62:30 88:51 114:5 129:45 153:15 185:58
        5:0 24:42 38:15 59:21 102:34 127:26 157:56 186:9
        """,
    ),
    (832, 624): (
        32,
        """
        5:0 115:9 222:31 348:46 427:15 503:21 620:54 743:39
        8:0 112:26 234:57 352:37 477:15 553:46 633:32 757:51
        2:0 110:54 218:35 344:24 481:16 564:8 646:30 740:47
        27:0 141:8 209:37 323:31 438:54 530:45 639:16 751:24
        4:0 97:41 232:16 338:21 414:32 527:6 633:57 747:26
        17:0 202:25 280:49 366:9 448:43 515:18 604:32 711:57
        19:0 117:48 205:5 322:38 411:11 500:54 605:30 709:21
        9:0 112:23 282:39 407:15 470:54 543:31 646:47 748:5
        """,
    ),
    (1664, 1248): (
        32,
        """
        16:0 172:29 331:11 579:5 874:50 1057:17 1274:58 1435:23
        19:0 216:18 380:24 591:45 775:12 942:6 1284:58 1492:53
        29:0 265:36 424:13 597:24 862:30 1056:42 1286:18 1463:8
        17:0 194:57 365:41 530:12 837:6 1110:33 1273:51 1471:46
        14:0 229:16 428:34 582:28 745:22 991:10 1114:55 1423:5
        20:0 243:12 449:57 650:18 757:52 1017:47 1246:39 1442:6
        16:0 123:36 408:13 608:24 785:18 1079:30 1325:8 1479:42
        18:0 200:35 388:6 701:45 835:27 1078:51 1323:40 1500:57
        """,
    ),
}


def multiply(a, b):
    """As polynomials in α, with α⁶ = α + 1."""
    product = 0
    for bit in range(5, -1, -1):
        product = (product << 1) ^ (0b1000011 if product & 32 else 0) ^ (a if b >> bit & 1 else 0)
    return product


TIMES = np.array([[multiply(a, b) for b in range(64)] for a in range(64)], np.uint8)


@functools.cache
def check_matrix(n, k):
    period, lines = TABLES[n, k]
    rows = []
    for line in lines.strip().splitlines():
        for t in range(n // period):
            rows.append(np.zeros(n, np.uint8))
            for term in line.split():
                p, e = map(int, term.split(":"))
                rows[-1][(p + period * t) % n] = functools.reduce(multiply, [2] * e, 1)
    return np.array(rows)


def encode(n, k, data):
    """Place the data, and solve for the rest by Gauss-Jordan elimination."""
    period, checks = TABLES[n, k][0], check_matrix(n, k)
    is_data = np.arange(n) % period < period * k / n
    known = np.bitwise_xor.reduce(TIMES[checks[:, is_data], data], axis=1)
    system = np.column_stack([checks[:, ~is_data], known])
    for column in range(n - k):
        pivot = column + np.flatnonzero(system[column:, column])[0]
        system[[column, pivot]] = system[[pivot, column]]
        system[column] = TIMES[list(TIMES[system[column, column]]).index(1), system[column]]
        for row in np.flatnonzero(system[:, column]):
            if row != column:
                system[row] ^= TIMES[system[row, column], system[column]]
    word = np.empty(n, np.uint8)
    word[is_data], word[~is_data] = data, system[:, -1]
    return word
