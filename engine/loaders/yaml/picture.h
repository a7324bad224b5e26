/* The `picture` of a YAML signature: its width, its height and its pixels. */
#pragma once

#include "base/document.h"
#include "engine/compile/builder.h"

/* Adds the patch, and makes the draft one for it. */
bool load_yaml_picture(builder *b, const document_node *mapping, signature_draft *draft,
                       problem *why);
