/* Signatures for a member's entry in its container: its name, sizes, place and encryption. */
#pragma once

#include "engine/loaders/clamav/syntax.h"

/* A line of a .cdb file. */
bool load_entry_line(clamav_line *line, slice text);

/* The older forms, .zmd and .rmd. */
bool load_zip_entry_line(clamav_line *line, slice text);
bool load_rar_entry_line(clamav_line *line, slice text);
