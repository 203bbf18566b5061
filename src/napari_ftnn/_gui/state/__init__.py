"""The state behind the docks: cases, layers, masks and views.

It needs only a ViewerModel, not Qt.
"""
