"""Write man/ and completions/ from the command definitions: python -m scripts.generate."""

from pathlib import Path

from dsync.cli.app import build
from dsync.cli.manual import page_of
from scripts import completions, man_pages

ROOT = Path(__file__).parents[1]


def generated() -> dict[str, str]:
    """Each file's text, by its path in the checkout."""
    top = page_of(build(), "dsync")
    files = {
        f"man/{man_pages.title(page)}.1": man_pages.render(page) for page in (top, *top.commands)
    }
    files["completions/dsync.bash"] = completions.bash(top)
    files["completions/_dsync"] = completions.zsh(top)
    files["completions/dsync.fish"] = completions.fish(top)
    return files


def main() -> None:
    for name, text in generated().items():
        (ROOT / name).parent.mkdir(exist_ok=True)
        (ROOT / name).write_text(text)


if __name__ == "__main__":
    main()
