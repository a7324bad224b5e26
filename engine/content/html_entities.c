#include "engine/content/html_entities.h"

static bool take_hex_mark(slice *name)
{
    return slice_take(name, "x") || slice_take(name, "X");
}

bool continues_html_entity(slice name, uint8_t byte)
{
    if (!slice_take(&name, "#"))
        return ascii_is_alnum(byte) || (byte == '#' && name.length == 0);
    if (name.length == 0 && ascii_lower(byte) == 'x')
        return true;
    return take_hex_mark(&name) ? hex_value(byte) >= 0 : ascii_is_digit(byte);
}

static bool look_up(slice name, uint32_t *code_point)
{
    static const struct {
        const char *name;
        uint16_t code_point;
    } common[] = {
        {"quot", '"'},      {"amp", '&'},      {"lt", '<'},       {"gt", '>'},
        {"apos", '\''},     {"ndash", 0x2013}, {"mdash", 0x2014}, {"lsquo", 0x2018},
        {"rsquo", 0x2019},  {"ldquo", 0x201C}, {"rdquo", 0x201D}, {"bull", 0x2022},
        {"hellip", 0x2026}, {"euro", 0x20AC},  {"trade", 0x2122},
    };
    static const char latin1[][7] = {
        "nbsp",   "iexcl",  "cent",   "pound",  "curren", "yen",    "brvbar", "sect",   "uml",
        "copy",   "ordf",   "laquo",  "not",    "shy",    "reg",    "macr",   "deg",    "plusmn",
        "sup2",   "sup3",   "acute",  "micro",  "para",   "middot", "cedil",  "sup1",   "ordm",
        "raquo",  "frac14", "frac12", "frac34", "iquest", "Agrave", "Aacute", "Acirc",  "Atilde",
        "Auml",   "Aring",  "AElig",  "Ccedil", "Egrave", "Eacute", "Ecirc",  "Euml",   "Igrave",
        "Iacute", "Icirc",  "Iuml",   "ETH",    "Ntilde", "Ograve", "Oacute", "Ocirc",  "Otilde",
        "Ouml",   "times",  "Oslash", "Ugrave", "Uacute", "Ucirc",  "Uuml",   "Yacute", "THORN",
        "szlig",  "agrave", "aacute", "acirc",  "atilde", "auml",   "aring",  "aelig",  "ccedil",
        "egrave", "eacute", "ecirc",  "euml",   "igrave", "iacute", "icirc",  "iuml",   "eth",
        "ntilde", "ograve", "oacute", "ocirc",  "otilde", "ouml",   "divide", "oslash", "ugrave",
        "uacute", "ucirc",  "uuml",   "yacute", "thorn",  "yuml"};
    for (size_t i = 0; i < COUNT_OF(common); i++) {
        *code_point = common[i].code_point;
        if (name.text[0] == common[i].name[0] && slice_is(name, common[i].name))
            return true;
    }
    for (uint32_t i = 0; i < COUNT_OF(latin1); i++) {
        *code_point = 0xA0 + i;
        if (name.text[0] == latin1[i][0] && slice_is(name, latin1[i]))
            return true;
    }
    return false;
}

bool decode_html_entity(slice name, bool has_semicolon, bool in_text, uint32_t *code_point)
{
    if (!slice_take(&name, "#"))
        return name.length && has_semicolon && (in_text || slice_is(name, "amp")) &&
               look_up(name, code_point);
    uint32_t base = take_hex_mark(&name) ? 16 : 10;
    *code_point = 0;
    for (size_t i = 0; i < name.length; i++)
        *code_point = *code_point * base + (uint32_t)hex_value(name.text[i]);
    return true;
}
