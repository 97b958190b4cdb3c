"""Whether a work order was done. One that is open, waiting or called off has changed no part."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.mapping.codes import MOST_CODES, Code, meanings
from app.files.mapping.layout import Column, Layout, is_date, loose_number
from app.files.mapping.vocabulary import is_when_finished
from app.files.options import ImportOptions
from app.parsing.dates import fold
from app.parsing.words import NO, RUNNING, YES, code, text, word, words_in


def _words(listed: str) -> set[str]:
    return set(listed.split())


DONE, NOT_DONE = "done", "not_done"
_EMPTY = "empty"
_A_DATE = "a date"
_HEADER = re.compile(r".*(status|state|statut|etat|estado|stato|situacao|zustand)(code|text|name|desc\w*)?|stage|stat")
_IN_A_HEADER = _words("status statut etat estado stato situacao")
_TICKS, _CROSSES = set("✓✔☑✅√"), set("✗✘❌☐×-–")
_YES = YES | _TICKS | {"sim", "j"}
_NO = (NO - RUNNING) | _CROSSES | {"", "nao", "nee"}
_PERCENT = re.compile(r"(?<![\d.,])(\d{1,3})(?:[.,]\d{1,9})? ?%")
_OF_A_SHARE = _words("percent pct percentage progress fortschritt avancement avance prozent")
_OF_AN_END = _words("finish completion closing abschluss erledigung cloture realisation cierre chiusura conclusao")
_OF_A_PLAN = _words("target targ due sched scheduled planned plan expected soll prevue prevista by")
_DONE = _words("""
    close closed comp complete completed done finished performed executed resolved histedit erledigt abgeschlossen
    geschlossen fertig beendet termine terminee cloture cloturee clos ferme fermee realise realisee cerrado cerrada
    completado completada terminado terminada finalizado finalizada realizado realizada chiuso chiusa completato
    completata eseguito concluido concluida fechado fechada encerrado encerrada gereed afgerond gesloten voltooid
    ausgefuhrt durchgefuhrt effectue effectuee fait solde soldee ejecutado ejecutada hecho executado executada feito
    eseguita evaso evasa uitgevoerd
""")
_CALLED_OFF = _words("""
    can canc cancel cancelled canceled void voided deleted dlfl dlt rejected duplicate declined withdrawn skipped
    storniert storno abgelehnt lovm annule annulee cancelado cancelada anulado anulada annullato geannuleerd ncmp naus
""")
_OPEN = _words("""
    open opened new created draft requested wappr appr approved wsch wmatl wpcond inprg inprog progress started hold
    onhold waiting wait awaiting pending planned scheduled assigned released issued deferred postponed backlog overdue
    due incomplete unfinished inprogress reopened offen neu geplant freigegeben wartet wartend bearbeitung arbeit
    zuruckgestellt ouvert ouverte cours attente planifie planifiee abierto abierta pendiente curso proceso espera
    programado programada aperto aperta corso attesa sospeso aberto aberta andamento pendente gepland wacht
""")
# Any of these in a column shows that it holds statuses. Others, such as "planned" or "new", may be kinds of work.
_SURELY_OPEN = _words("""
    open pending outstanding wappr inprg inprogress onhold waiting backlog offen ouvert ouverte encours enattente
    abierto abierta pendiente aperto aperta incorso aberto aberta pendente
""")
_NOT = {"not", "non", "no", "nicht", "nao", "niet", "pas", "partly", "partially", "teilweise"}
_FILLERS = {"work", "order", "job", "wo", "field", "technically", "technisch", "and", "s"}
# SAP lists an order's statuses together, and one that is confirmed or closed is still released.
_SAP_DONE = {"teco", "clsd", "cnf", "noco", "tabg", "abgs", "ruck", "mmab"}
_SAP_OPEN = {"crtd", "rel", "pcnf", "osno", "nopr", "erof", "frei", "truc", "moff"}


def usual_meaning(status: Any) -> str | None:
    """`None` unless its words leave no doubt.

    >>> [usual_meaning(each) for each in ("Work complete", "Not completed", "REL CNF PRC", "Closed, no action")]
    ['done', 'not_done', 'done', 'not_done']
    """
    if code(status) in _TICKS:
        return DONE
    if (share := _PERCENT.search(text(status)[:200])) and int(share[1]) < 100:
        return NOT_DONE
    words = set(re.findall(r"[a-z]+", fold(text(status)[:200])))
    if words & _CALLED_OFF or (words & _NOT and words & (_DONE | _OPEN)):
        return NOT_DONE
    if words & _SAP_DONE or (words & _DONE and words <= _DONE | _FILLERS):
        return DONE
    return NOT_DONE if words & (_OPEN | _SAP_OPEN) and not words & _DONE else None


_Form = Literal["words", "flags", "shares", "dates"]


def _form(column: Column) -> _Form:
    """How a column would say that the work was done."""
    header = words_in(column.name)
    speaks_of_the_end = is_when_finished(column.bare) or bool(header & (_DONE | _OF_AN_END))
    if header & (_NOT | _OF_A_PLAN):
        return "words"
    if speaks_of_the_end and (any(map(is_date, column.cells[:200])) or column.has_date_numbers or not column.cells):
        return "dates"
    is_a_share = "%" in column.name or header & _OF_A_SHARE or column.mostly(lambda cell: "%" in text(cell))
    if is_a_share and (speaks_of_the_end or header & _OF_A_SHARE - {"percent", "pct", "percentage", "prozent"}):
        return "shares"
    return "flags" if header & _DONE and column.mostly(lambda cell: code(cell) in _YES | _NO) else "words"


@dataclass
class Statuses:
    forms: dict[Column, _Form] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)
    """By `code`: what the caller has said."""
    event: Column | None = None
    """Among readings, only the rows that have an event are work."""
    codes: list[Code] = field(default_factory=list)
    """Those in the sample, the commonest first."""

    @property
    def columns(self) -> list[Column]:
        return list(self.forms)

    def said(self, cells: list[Any]) -> list[tuple[Column, str]]:
        if self.event and not text(cells[self.event.index]):
            return []
        texts = [(column, text(cells[column.index])) for column in self.forms]
        return [(each, _A_DATE if self.forms[each] == "dates" and _has_digits(said) else said) for each, said in texts]

    def meaning(self, column: Column, status: str) -> str | None:
        said, form = code(status), self.forms[column]
        if stated := self.stated.get(said or _EMPTY):
            return stated
        if form == "dates":
            return DONE if status == _A_DATE else NOT_DONE
        if form == "shares" and (share := loose_number(status.removesuffix("%").strip() or "0")) is not None:
            is_a_fraction = "%" not in status and max(column.numbers, default=100) <= 1  # As a workbook holds it.
            return DONE if share >= (1 if is_a_fraction else 100) else NOT_DONE
        if form == "flags" and said in _YES | _NO:
            return DONE if said in _YES else NOT_DONE
        return usual_meaning(status)

    def is_undone(self, cells: list[Any]) -> bool:
        return any(self.meaning(*each) == NOT_DONE for each in self.said(cells))

    def check_known(self, cells: list[Any]) -> None:
        """Raises `ValueError` for a status that the sample did not have, and that is not known."""
        for column, status in self.said(cells) if self.forms else ():
            if self.meaning(column, status) is None:
                raise ValueError(f"its status {status[:40]!r} is not known; say what it means with status_map")


def _has_digits(status: str) -> bool:
    """SAP writes no date as 00.00.0000."""
    return any(each in "123456789" for each in status)


def _holds_statuses(column: Column, *, is_work: bool) -> bool:
    """In a file that may be no list of work orders, a header alone does not show it."""
    if not column.cells or column.is_dated or _form(column) == "dates":
        return False
    header = words_in(column.name)
    is_an_open_flag = header & (_SURELY_OPEN | _DONE) and column.mostly(lambda cell: code(cell) in _YES | _NO)
    is_named = _HEADER.fullmatch(word(column.bare)) or header & _IN_A_HEADER or word(column.bare) in _DONE
    if _form(column) != "words" or (is_work and (is_named or is_an_open_flag)):
        return True
    if column.guess not in ("status", None) or len({*map(word, column.cells)}) > MOST_CODES:
        return False
    if any(word(cell) in _SURELY_OPEN for cell in column.cells):
        return is_work or bool(is_named)
    has_an_end = any(usual_meaning(cell) == DONE or word(cell) in _CALLED_OFF for cell in set(column.cells))
    return has_an_end and (bool(is_named) or (is_work and column.mostly(usual_meaning)))


def _has_bare_failures(layout: Layout, options: ImportOptions) -> bool:
    """A failure has happened, whether or not anyone has finished mending it."""
    known = meanings(options)
    kinds = {known.get(code(cell)) for column in layout.roles["event"] for cell in column.cells}
    return layout.content == "lifetimes" or "failure" in {options.event, *kinds}


def find_statuses(layout: Layout, options: ImportOptions, rows: list[list[Any]]) -> Statuses:
    """`rows` are those of the sample that are not left out anyway. With no status, a date of completion tells."""
    event = layout.one("event") if layout.content == "readings" else None
    if layout.content not in ("events", "lifetimes") and event is None:
        return Statuses()
    is_work = layout.content == "events" or bool(layout.roles["reference"] or options.event_map)
    free = [*layout.free, *layout.roles["skip"]]
    columns = layout.roles["status"] or [each for each in free if _holds_statuses(each, is_work=is_work)]
    if is_work and not columns and not _has_bare_failures(layout, options):
        columns = sorted((each for each in free if _form(each) == "dates"), key=lambda each: -len(each.cells))[:1]
    layout.roles["status"] = columns
    stated = {code(status) or _EMPTY: meaning for status, meaning in options.statuses}
    statuses = Statuses({column: _form(column) for column in columns}, stated, event)
    counts = Counter(each for cells in rows for each in statuses.said(cells))
    statuses.codes = [
        Code(status, count, statuses.meaning(column, status), None)
        for (column, status), count in counts.most_common(MOST_CODES)
    ]
    return statuses


def check_statuses(layout: Layout, statuses: Statuses) -> None:
    """Ask about any that is not known, and say which are left out."""
    where = listing([repr(column.name) for column in statuses.columns])
    if unknown := [each.code[:40] or _EMPTY for each in statuses.codes if each.meaning is None]:
        raise Invalid(
            f"Was the work done where {where} is {listing([repr(each) for each in unknown[:12]], 'or')}? Give the "
            f"option status_map once for each, such as {unknown[0]}=done or {unknown[0]}=not_done. If the column says "
            "nothing of that, give it as ignore_column."
        )
    if skipped := [each.code[:40] or _EMPTY for each in statuses.codes if each.meaning == NOT_DONE]:
        layout.warnings.append(
            f"Rows whose {where} is {listing(skipped[:12], 'or')} were skipped as unfinished or cancelled. To keep "
            f"them, set status_map to {skipped[0]}=done."
        )
