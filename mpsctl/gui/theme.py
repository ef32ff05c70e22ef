"""Colours and sizes. Widgets name a `role` and a `tone`, and the style sheet does the rest."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

_FONT_PX = 14


@dataclass(frozen=True, kw_only=True)
class Theme:
    name: str
    page: str
    card: str
    field: str
    line: str
    ink: str
    muted: str
    accent: str
    on_accent: str
    accent_wash: str
    good: str
    good_wash: str
    warning: str
    warning_wash: str
    fault: str
    fault_wash: str
    series: tuple[str, ...]


def _colours(text: str) -> tuple[str, ...]:
    return tuple(f"#{digits}" for digits in text.split())


LIGHT = Theme(
    name="light",
    page="#eef1f5",
    card="#ffffff",
    field="#ffffff",
    line="#d3d9e2",
    ink="#1a2230",
    muted="#5c6778",
    accent="#1560c4",
    on_accent="#ffffff",
    accent_wash="#e1ecfb",
    good="#12713f",
    good_wash="#dff3e7",
    warning="#875200",
    warning_wash="#fff1d1",
    fault="#b81c1c",
    fault_wash="#fde5e3",
    series=_colours("0072b2 d55e00 009e73 b8569a d99400 3aa5dd 6b4fc8 7a8b1f a14d32 d1406b 148a94 66728a"),
)
DARK = Theme(
    name="dark",
    page="#11151c",
    card="#1b212b",
    field="#131820",
    line="#364051",
    ink="#e8ecf3",
    muted="#9ba7b9",
    accent="#62a8ff",
    on_accent="#0b1626",
    accent_wash="#1d3352",
    good="#5fd696",
    good_wash="#173526",
    warning="#ffc65c",
    warning_wash="#3d3013",
    fault="#ff8d85",
    fault_wash="#47201f",
    series=_colours("4db2f5 ff8a3d 2fd0a0 ee93cc f5c542 a5dcff a992ff b9cc4e d9937a ff7098 4fd3de a3afc6"),
)
_current = LIGHT

_SHEET = """
QFrame[role=card] {{ background: {card}; border: 1px solid {line}; border-radius: 8px; }}
QFrame[role=bar] {{ background: {card}; border-bottom: 1px solid {line}; }}
QFrame[role=bar][tone=simulated] {{ border-bottom: 2px solid #8a4fe0; }}
QFrame[role=banner] {{ background: {card}; border-top: 1px solid {line}; }}
QFrame[role=banner][tone=note] {{ background: {accent_wash}; }}
QFrame[role=banner][tone=good] {{ background: {good_wash}; }}
QFrame[role=banner][tone=warning] {{ background: {warning_wash}; }}
QFrame[role=banner][tone=fault] {{ background: {fault_wash}; }}
QFrame[role=banner][tone=alarm] {{ background: #c81616; }}
QFrame[role=stage] {{ background: {card}; border: 1px solid {line}; border-radius: 8px; }}
QFrame[role=stage][tone=asking] {{ background: {accent_wash}; border: 3px solid {accent}; }}
QFrame[role=stage][tone=insert] {{ background: {good_wash}; border: 3px solid {good}; }}
QFrame[role=stage][tone=remove] {{ background: {warning_wash}; border: 3px dashed {warning}; }}
QScrollArea, QScrollArea > QWidget > QWidget#inside {{ background: transparent; border: none; }}

QLabel[role=heading] {{ font-size: 15px; font-weight: bold; }}
QLabel[role=title] {{ font-size: 22px; font-weight: bold; }}
QLabel[role=lead] {{ font-size: 17px; }}
QLabel[role=hint] {{ color: {muted}; font-size: 13px; }}
QLabel[role=error] {{ color: {fault}; font-size: 13px; }}
QLabel[role=reading] {{ font-size: 30px; font-weight: bold; }}
QLabel[role=prompt] {{ font-size: 38px; font-weight: bold; }}
QLabel[role=giant] {{ font-size: 92px; font-weight: bold; }}
QLabel[role=alarm] {{ color: white; font-size: 22px; font-weight: bold; padding: 8px 0; }}
QLabel[role=badge] {{ background: #7538d1; color: white; font-size: 12px; font-weight: bold;
    border-radius: 11px; padding: 0 8px; }}
QLabel[role=dot] {{ background: {line}; border-radius: 6px; }}
QLabel[role=dot][tone=warning] {{ background: #ffa600; }}
QLabel[role=dot][tone=fault] {{ background: #e02424; }}
QLabel[role=lamp][tone=warning], QLabel[role=lamp][tone=fault] {{ font-weight: bold; }}
QLabel[role=side] {{ font-size: 19px; font-weight: bold; color: {muted}; background: {page};
    border-radius: 6px; }}
QLabel[tone=good] {{ color: {good}; }}
QLabel[tone=warning] {{ color: {warning}; }}
QLabel[tone=fault] {{ color: {fault}; }}
QLabel[tone=muted] {{ color: {muted}; }}
QLabel[role=side][tone=good] {{ background: #17874b; color: white; }}
QLabel[role=side][tone=accent] {{ background: {accent}; color: {on_accent}; }}

QPushButton {{ background: {card}; border: 1px solid {line}; border-radius: 6px; padding: 6px 12px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {accent}; outline: none; }}
QPushButton:pressed, QPushButton:checked {{ background: {accent_wash}; border-color: {accent}; }}
QPushButton[role=primary], QPushButton[role=large] {{ background: {accent}; color: {on_accent};
    border-color: {accent}; font-weight: bold; }}
QPushButton[role=large] {{ font-size: 18px; min-height: 22px; padding: 10px 22px; }}
QPushButton[role=primary]:focus, QPushButton[role=large]:focus {{ border-color: {ink}; }}
QPushButton[role=other] {{ font-size: 18px; min-height: 22px; padding: 10px 22px; }}
QPushButton:disabled {{ background: {page}; color: {muted}; border-color: {line}; }}
QPushButton::menu-indicator {{ subcontrol-position: right center; right: 8px; }}
QPushButton[role=menu] {{ padding-right: 26px; }}
QPushButton[role=small] {{ background: {accent}; color: {on_accent}; border: none; padding: 3px 10px; }}
QPushButton[role=link], QPushButton[role=fold] {{ background: transparent; border: none; padding: 2px 0; }}
QPushButton[role=warnings] {{ background: {warning_wash}; color: {warning}; border: none; font-size: 13px;
    border-radius: 11px; padding: 3px 10px; }}
QPushButton[role=link] {{ color: {accent}; font-size: 13px; padding: 2px 4px; }}
QPushButton[role=link]:disabled {{ color: {muted}; }}
QPushButton[role=link]:hover, QPushButton[role=link]:focus {{ text-decoration: underline; }}
QPushButton[role=link][tone=alarm] {{ color: white; }}
QPushButton[role=fold] {{ color: {muted}; font-weight: bold; text-align: left; padding: 4px 0; }}
QPushButton[role=fold]:hover, QPushButton[role=fold]:focus {{ color: {accent}; }}
QPushButton[role=stop] {{ background: {page}; color: {muted}; font-size: 18px; font-weight: bold; }}
QPushButton[role=stop][tone=armed] {{ background: #d21f1f; color: white; border: none; }}
QPushButton[role=stop][tone=armed]:hover {{ background: #b51515; }}
QPushButton[role=stop][tone=armed]:pressed {{ background: #8a0d0d; }}
QPushButton[role=page] {{ background: transparent; color: {muted}; border: none; font-size: 16px;
    font-weight: bold; padding: 8px 18px; }}
QPushButton[role=page]:hover, QPushButton[role=page]:focus {{ background: {page}; }}
QPushButton[role=page]:checked {{ background: {accent_wash}; color: {accent}; }}

QLineEdit {{ background: {field}; border: 1px solid {line}; border-radius: 5px; padding: 3px 5px; }}
QLineEdit:disabled {{ background: {page}; }}
QLineEdit:focus {{ border-color: {accent}; }}
QLineEdit[tone=fault] {{ border-color: {fault}; background: {fault_wash}; }}
QLineEdit[role=reading] {{ min-height: 36px; font-size: 22px; font-weight: bold; }}
QComboBox {{ background: {field}; border: 1px solid {line}; border-radius: 5px; padding: 3px 7px;
    combobox-popup: 0; }}
QComboBox:focus, QComboBox:hover {{ border-color: {accent}; }}
QComboBox::drop-down {{ border: none; width: 20px; }}
QComboBox QListView, QMenu {{ background: {card}; border: 1px solid {line}; }}
QComboBox QListView::item {{ padding: 4px 3px; }}
QMenu::item {{ padding: 5px 22px; }}
QMenu::item:selected {{ background: {accent_wash}; color: {ink}; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: {line}; border-radius: 4px; margin: 1px;
    min-height: 28px; min-width: 8px; }}
QScrollBar::handle:horizontal {{ min-height: 8px; min-width: 28px; }}
QScrollBar::handle:hover {{ background: {muted}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
QCheckBox::indicator:unchecked, QListView::indicator:unchecked {{ background: {field};
    border: 1px solid {muted}; border-radius: 2px; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ background: transparent; color: {muted}; font-size: 15px; padding: 5px 14px;
    margin-bottom: 8px; border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {ink}; border-color: {accent}; }}
QTabBar::tab:hover {{ color: {ink}; }}
QTableView, QListView, QTextEdit {{ background: {card}; border: none; gridline-color: {line};
    selection-background-color: {accent_wash}; selection-color: {ink}; }}
QTableWidget::item {{ padding-right: 10px; }}
QHeaderView {{ background: {card}; }}
QHeaderView::section, QTableCornerButton::section {{ background: {card}; color: {muted}; font-size: 13px;
    border: none; border-bottom: 1px solid {line}; padding: 4px; }}
QTableWidget QHeaderView::section {{ padding-right: 12px; padding-left: 2px; }}
QProgressBar {{ background: {line}; border: none; border-radius: 4px; max-height: 9px; }}
QProgressBar::chunk {{ background: {accent}; border-radius: 4px; }}
QSlider {{ min-height: 28px; }}
QSlider::groove:horizontal {{ height: 6px; background: {line}; border-radius: 3px; }}
QSlider::handle:horizontal {{ width: 20px; margin: -7px 0; background: {accent}; border-radius: 10px; }}
/* Its arrows are black in any theme. */
QFileDialog QToolButton {{ background: #d3d9e2; border-radius: 4px; padding: 3px; }}
QSplitter::handle {{ background: transparent; }}
QToolTip {{ background: {card}; color: {ink}; border: 1px solid {line}; }}
"""


def current() -> Theme:
    return _current


def named(name: str) -> Theme:
    """Any other name than `light` or `dark` follows the system."""
    is_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    return {"light": LIGHT, "dark": DARK}.get(name, DARK if is_dark else LIGHT)


def apply(theme: Theme) -> None:
    global _current
    _current = theme
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    sheet = _SHEET.format_map(vars(theme))
    if application.styleSheet() == sheet:
        return
    if not application.styleSheet():
        application.setStyle("Fusion")
        font = application.font()
        font.setPixelSize(_FONT_PX)
        application.setFont(font)
    application.setPalette(_palette(theme))
    application.setStyleSheet(sheet)


def _palette(theme: Theme) -> QPalette:
    palette, role = QPalette(QColor(theme.card), QColor(theme.page)), QPalette.ColorRole
    texts = (role.WindowText, role.Text, role.ButtonText)
    colours = dict.fromkeys(texts, theme.ink) | {
        role.Base: theme.field,
        role.AlternateBase: theme.page,
        role.PlaceholderText: theme.muted,
        role.Highlight: theme.accent,
        role.Accent: theme.accent,
        role.Link: theme.accent,
        role.HighlightedText: theme.on_accent,
    }
    for each, colour in colours.items():
        palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.muted))
    return palette
