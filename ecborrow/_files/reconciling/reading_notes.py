"""What the user should know of how the columns were read."""

from dataclasses import dataclass, field

from ecborrow._shared.caution import Caution


@dataclass
class ReadingNotes:
    """`cautions` bear on what the numbers mean, so the result carries them.

    They name no file, as the same study must give the same result in any. `advice`
    is about a file's format, and is only printed. The result has `remarks` as notes.
    """

    cautions: list[Caution] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def caution(self, code: str, text: str) -> None:
        if Caution(code, text) not in self.cautions:
            self.cautions.append(Caution(code, text))
