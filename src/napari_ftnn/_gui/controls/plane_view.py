"""A widget that draws one slice, with a crosshair and orientation letters."""

from qtpy.QtCore import QPointF, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from qtpy.QtWidgets import QWidget

from napari_ftnn._gui.controls.controls import with_tip
from napari_ftnn._utils.types import Array

_ALIGN = Qt.AlignmentFlag
_SIDES = (
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
)
_CROSSHAIR_GAP = 8  # pixels, so that what it points at stays in sight


class PlaneView(QWidget):
    """A view of one slice. Positions are fractions of the image's height and width."""

    pressed = Signal(tuple, bool)  # the position, and whether it was the left button
    dragged = Signal(tuple)
    released = Signal()
    scrolled = Signal(int)

    def __init__(self, tip: str) -> None:
        super().__init__()
        with_tip(self, tip).setMinimumSize(120, 120)
        self._image, self._name, self._letters = QImage(), "", ""
        self._size, self._crosshair = (1.0, 1.0), (0.5, 0.5)

    def sizeHint(self) -> QSize:
        return QSize(240, 240)

    def show_slice(
        self,
        picture: Array,
        size: tuple[float, float],
        crosshair: tuple[float, float],
        name: str,
        letters: str,
    ) -> None:
        """Draw `picture`, which is uint8 RGB. `size` is its physical height and width."""
        height, width = picture.shape[:2]
        rgb = QImage.Format.Format_RGB888
        self._image = QImage(picture.tobytes(), width, height, 3 * width, rgb).copy()
        self._size, self._crosshair, self._name, self._letters = size, crosshair, name, letters
        self.update()

    def clear(self) -> None:
        self._image = QImage()
        self.update()

    def frame(self) -> QRectF:
        """Return the rectangle of the widget in which the image is drawn."""
        zoom = min(self.height() / self._size[0], self.width() / self._size[1])
        frame = QRectF(0, 0, zoom * self._size[1], zoom * self._size[0])
        frame.moveCenter(QRectF(self.rect()).center())
        return frame

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, frame = QPainter(self), self.frame()
        painter.fillRect(self.rect(), QColor("black"))
        if not self._image.isNull():
            painter.drawImage(frame, self._image)
            y = frame.top() + self._crosshair[0] * frame.height()
            x = frame.left() + self._crosshair[1] * frame.width()
            painter.setPen(QColor("#2EC4B6"))
            for start, way in ((frame.left(), -1), (frame.right(), 1)):
                painter.drawLine(QPointF(start, y), QPointF(x + way * _CROSSHAIR_GAP, y))
            for start, way in ((frame.top(), -1), (frame.bottom(), 1)):
                painter.drawLine(QPointF(x, start), QPointF(x, y + way * _CROSSHAIR_GAP))
            painter.setPen(QColor("#FFD166"))
            inside = self.rect().adjusted(3, 1, -3, -1)
            painter.drawText(inside, _ALIGN.AlignTop | _ALIGN.AlignLeft, self._name)
            for side, letter in zip(_SIDES, self._letters, strict=False):
                painter.drawText(inside, side, letter)
        painter.end()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.pressed.emit(self._position(event), event.button() == Qt.MouseButton.LeftButton)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.dragged.emit(self._position(event))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.released.emit()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if turn := event.angleDelta().y():
            self.scrolled.emit(1 if turn > 0 else -1)

    def _position(self, event: QMouseEvent) -> tuple[float, float]:
        frame = self.frame()
        offset = event.position() - frame.topLeft()
        return offset.y() / frame.height(), offset.x() / frame.width()
