"""The fitting of the trees that give `assemble` its confidences."""
