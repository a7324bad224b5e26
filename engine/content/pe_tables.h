/* What some signatures need of a Windows program, beyond its layout. */
#pragma once

#include "engine/content/program.h"

/* The text of which an import hash is taken, such as "kernel32.exitprocess,user32.messageboxa". */
void list_imports(cursor file, const program_layout *layout, buffer *list);

/* Notes the offset of each key in its version strings, such as "CompanyName", in their order. */
void find_version_keys(cursor file, program_layout *layout);

/* ordinals.c: for the three libraries whose functions an import hash names even so. Or empty. */
slice name_of_ordinal(const char *library, unsigned ordinal);
