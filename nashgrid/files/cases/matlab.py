"""The statements of a MATPOWER file. They are evaluated here, and the file is never executed."""

import re
from pathlib import Path

import numpy as np

from mechanisms.errors import InputError
from nashgrid.files.cases.matlab_scanner import NAME, Scanner
from nashgrid.files.cases.matlab_values import Evaluator, NumberTable, Value, scalar
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.text import read_text

# What MATPOWER's idx_ functions return, in their order, which is not always the columns' order.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P "
        "LAM_Q MU_VMAX MU_VMIN",
        (1, 2, 3, 4, *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", (1, 2, *range(1, 6))),
}
_HEADER = re.compile(r"(?:\.\.\.[^\n]*+\n|[^\n%#;])*+")
_ONE_OUTPUT = re.compile(r"\s*+\[?\s*+(\w++)\s*+\]?\s*+=")
_EMPTY_STRUCT = re.compile(r"struct *+(?:\( *+\))?(?= *+[;\n%])")


def read_fields(path: Path) -> dict[str, Value]:
    """The fields of the case that a file defines, such as `bus` and `baseMVA`."""
    program = _Program(Scanner(str(path), read_text(path).content))
    with np.errstate(all="ignore"):
        program.run()
    variables = program.evaluator.variables
    prefix = f"{program.output}."
    fields = {k.removeprefix(prefix): v for k, v in variables.items() if k.startswith(prefix)}
    return fields or {"version": "1", **variables}


class _Program:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.evaluator = Evaluator(scanner)
        self.output = "mpc"
        self._start = 0

    def run(self) -> None:
        scanner = self.scanner
        first = True
        while True:
            scanner.skip_breaks()
            self._start = scanner.at
            name = scanner.take(NAME)
            if name == "function" and first:
                if output := _ONE_OUTPUT.match(scanner.take(_HEADER)):
                    self.output = output[1]
            elif name in ("return", "function") or not (name or scanner.peek()):
                return
            elif name in ("end", "endfunction"):
                scanner.skip_breaks()
                if scanner.peek() and scanner.take(NAME) != "function":
                    raise scanner.error("this statement comes after the function's `end`")
                return
            else:
                self._statement(name)
            first = False
            if not scanner.accept(",") and scanner.peek() not in ";\n":
                raise scanner.unexpected("the end of the statement")

    def _statement(self, name: str) -> None:
        scanner, variables = self.scanner, self.evaluator.variables
        if name == "define_constants":
            for names, columns in _INDEX_FUNCTIONS.values():
                variables.update(zip(names.split(), map(scalar, columns), strict=True))
        elif not name and scanner.accept("["):
            self._unpack()
        elif name and scanner.accept("="):
            self._assign(name)
        elif scanner.peek() == "(" and isinstance(table := variables.get(name), NumberTable):
            self._assign_cells(table)
        else:
            raise self._refusal()

    def _refusal(self) -> InputError:
        statement = self.scanner.text[self._start : self._start + 80].partition("\n")[0]
        return self.scanner.error(
            f"cannot evaluate {quoted(statement)}; a case file is never executed, so it may hold "
            "only tables and arithmetic on their cells and columns"
        )

    def _assign(self, name: str) -> None:
        self.scanner.skip_blanks()
        if name == self.output and f"{name}.bus" in self.evaluator.variables:
            raise self._refusal()
        if self.scanner.take(_EMPTY_STRUCT):
            return
        value = self.evaluator.expression()
        if isinstance(value, NumberTable):
            # MATLAB copies on assignment, so a later change to one name leaves the other alone.
            value = NumberTable(self.evaluator.numbers(value).copy(), value.lines)
        self.evaluator.variables[name] = value

    def _assign_cells(self, table: NumberTable) -> None:
        rows, columns = self.evaluator.subscripts(table.cells)
        if not self.scanner.accept("="):
            raise self._refusal()
        cells = self.evaluator.numbers(self.evaluator.expression())
        if cells.shape == (0, 0):
            raise self._refusal()
        shape = (rows.size, columns.size)
        if cells.size != 1 and cells.shape != shape:
            if 1 not in shape or cells.shape != shape[::-1]:
                raise self.scanner.error(f"a table of {cells.shape} does not fit {shape} cells")
            cells = cells.T
        table.cells[np.ix_(rows, columns)] = cells.copy()

    def _unpack(self) -> None:
        scanner = self.scanner
        names = []
        while not scanner.accept("]"):
            name = "~" if scanner.accept("~") else scanner.take(NAME)
            if not name:
                raise self._refusal()
            names.append(name)
            scanner.accept(",")
        scanner.expect("=")
        scanner.skip_blanks()
        _, columns = _INDEX_FUNCTIONS.get(scanner.take(NAME), ("", ()))
        if not 0 < len(names) <= len(columns):
            raise self._refusal()
        if scanner.accept("("):
            scanner.expect(")")
        self.evaluator.variables.update(zip(names, map(scalar, columns), strict=False))
