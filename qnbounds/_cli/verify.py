"""``qnbounds verify``: check a proof file."""

from argparse import ArgumentParser, Namespace

import qnbounds as qb
from qnbounds._cli import options
from qnbounds._cli.output import print_json

HELP = "check a proof file, without a solver"
EXAMPLES = """\
  qnbounds bounds model.toml -n 50 --proof proof.json
  qnbounds verify proof.json

exit status: 0 if every claim is proven, 1 if one is not, 2 if the file cannot be checked"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("proof", metavar="PROOF", help="a file from `bounds --proof` or save_proof")
    options.add_json(parser)


def run(args: Namespace) -> int:
    verdict = qb.verify(args.proof)
    if args.json:
        print_json(verdict.to_dict())
    else:
        print(verdict)
    return 0 if verdict.proven else 1
