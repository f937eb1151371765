"""What files and names hold cannot steer the terminal."""

import sys

from gr_dsk.cli._common.console import printable_output


def test_control_characters_are_spelt_out_and_the_rest_is_kept(capsys):
    with printable_output():
        print("a\x1b]0;b\x07\rc\x9b\u202e µs\td")
        sys.stderr.write("\r50 %\x08")
    assert capsys.readouterr() == ("a\\x1b]0;b\\x07\\rc\\x9b\\u202e µs\td\n", "\r50 %\\x08")
