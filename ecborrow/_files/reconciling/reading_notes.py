"""What the user should know of how the columns were read."""

from dataclasses import dataclass, field


@dataclass
class ReadingNotes:
    """`cautions` bear on what the numbers mean, so the result carries them.

    They name no file, as the same study must give the same result in any. `advice`
    is about a file's format, and is only printed.
    """

    cautions: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    def caution(self, text: str) -> None:
        if text not in self.cautions:
            self.cautions.append(text)
