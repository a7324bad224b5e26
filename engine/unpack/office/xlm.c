/*
 * Excel 4 macros are formulas in the cells of a macro sheet, stored as tokens in postfix order.
 * Signatures name them as a listing spells them, with a line for each record. =EXEC(CHAR(65)) is
 *
 *     0006     32   FORMULA : Cell Formula - R1C1 len=10  ptgInt 65 ptgFuncV CHAR (0x006f) ...
 */
#include "engine/unpack/decode.h"
#include "engine/unpack/office/biff.h"
#include "engine/unpack/office/office.h"

const format xlm_format = {"xlm", NULL,
                           .description = "The listing of a workbook with Excel 4 macro sheets",
                           .other_names = "ole2"};

enum { SHEET_OF_MACROS = 1, FIRST_OPERAND = 0x20, FORMULA_TOKENS = 20 };

typedef struct {
    findings *report;
    buffer text;
} listing;

#define LIST(to, ...) findings_check_memory((to)->report, buffer_printf(&(to)->text, __VA_ARGS__))

/* The functions that act on the system, steer a macro, or hide its text. Others keep a number. */
static const char *name_of_function(uint16_t number)
{
    static const struct {
        uint16_t number;
        const char *name;
    } functions[] = {
        {0x01, "IF"},
        {0x1F, "MID"},
        {0x20, "LEN"},
        {0x35, "GOTO"},
        {0x36, "HALT"},
        {0x37, "RETURN"},
        {0x4A, "NOW"},
        {0x52, "SEARCH"},
        {0x54, "ERROR"},
        {0x58, "SET.NAME"},
        {0x6C, "SET.VALUE"},
        {0x6E, "EXEC"},
        {0x6F, "CHAR"},
        {0x79, "CODE"},
        {0x80, "ISNUMBER"},
        {0x84, "FOPEN"},
        {0x85, "FCLOSE"},
        {0x86, "FSIZE"},
        {0x87, "FREADLN"},
        {0x88, "FREAD"},
        {0x89, "FWRITELN"},
        {0x8A, "FWRITE"},
        {0x8B, "FPOS"},
        {0x95, "REGISTER"},
        {0x96, "CALL"},
        {0xA6, "FILES"},
        {0xAB, "FOR"},
        {0xAC, "WHILE"},
        {0xAE, "NEXT"},
        {0xAF, "INITIATE"},
        {0xB2, "EXECUTE"},
        {0xB9, "GET.CELL"},
        {0xBA, "GET.WORKSPACE"},
        {0xBB, "GET.WINDOW"},
        {0xBC, "GET.DOCUMENT"},
        {0x101, "EVALUATE"},
        {0x150, "CONCATENATE"},
        {0x8001, "OPEN"},
        {0x8005, "SAVE.AS"},
        {0x8006, "FILE.DELETE"},
        {0x800A, "QUIT"},
        {0x8011, "RUN"},
        {0x8060, "FORMULA"},
        {0x8061, "FORMULA.FILL"},
        {0x8076, "ALERT"},
        {0x8090, "CLOSE"},
        {0x8094, "ON.TIME"},
        {0x8095, "WAIT"},
    };
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        if (functions[i].number == number)
            return functions[i].name;
    }
    return "<unknown function>";
}

static void list_function(listing *to, cursor *in)
{
    uint16_t number = take_le16(in);
    LIST(to, " %s (0x%04x)", name_of_function(number), number);
}

/* A byte of flags says whether the characters have one byte or two. */
static void list_characters(listing *to, cursor *in, size_t count)
{
    size_t width = 1 + (take_byte(in) & 1U);
    for (; count && cursor_left(in); count--) {
        uint32_t character = (uint32_t)take_number(in, width, false);
        findings_check_memory(to->report, utf8_append(&to->text, character));
    }
}

static void list_cell(listing *to, cursor *in)
{
    unsigned row = take_le16(in);
    LIST(to, "R%uC%u", row + 1, take_le16(in) + 1U);
}

/* Tokens from 0x20 on come in three classes, 0x20 apart. Returns false for one that is not known.
 */
static bool list_operand(listing *to, uint8_t token, cursor *in)
{
    enum { FUNC = 1, FUNC_VAR, NAME, REF, AREA, REF_3D = 0x1A };
    static const struct {
        const char *name;
        uint8_t size;
    } operands[FIRST_OPERAND] = {
        {"Array", 7},  {"Func", 2},    {"FuncVar", 3},  {"Name", 4},       {"Ref", 4},
        {"Area", 8},   {"MemArea", 6}, {"MemErr", 6},   {"MemNoMem", 6},   {"MemFunc", 2},
        {"RefErr", 4}, {"AreaErr", 8}, {"RefN", 4},     {"AreaN", 8},      [0x19] = {"NameX", 6},
        {"Ref3d", 6},  {"Area3d", 10}, {"RefErr3d", 6}, {"AreaErr3d", 10},
    };
    static const char *const classes[] = {"", "V", "A"};
    unsigned kind = token % FIRST_OPERAND;
    size_t class = token / FIRST_OPERAND - 1U;
    if (class >= COUNT_OF(classes) || !operands[kind].name)
        return false;
    LIST(to, " ptg%s%s", operands[kind].name, classes[class]);
    cursor data = take_cursor(in, operands[kind].size);
    if (kind == FUNC_VAR)
        LIST(to, " args %u func", take_byte(&data));
    if (kind == REF_3D)
        cursor_skip(&data, sizeof(uint16_t));

    if (kind == FUNC || kind == FUNC_VAR) {
        list_function(to, &data);
    } else if (kind == NAME) {
        LIST(to, " 0x%08x", take_le32(&data));
    } else if (kind == REF || kind == REF_3D) {
        LIST(to, " ");
        list_cell(to, &data);
    }
    return true;
}

static void skip_attribute(cursor *in)
{
    enum { HAS_JUMP_TABLE = 4 };
    bool has_jump_table = take_byte(in) & HAS_JUMP_TABLE;
    uint64_t jumps = take_le16(in) + 1U;
    if (has_jump_table)
        cursor_skip(in, jumps * sizeof(uint16_t));
}

static bool list_token(listing *to, cursor *in)
{
    enum {
        EXP = 1,
        TABLE,
        STRING = 0x17,
        ATTRIBUTE = 0x19,
        ERROR = 0x1C,
        BOOLEAN,
        INTEGER,
        NUMBER
    };
    static const char *const names[FIRST_OPERAND] = {
        NULL,     "Exp",   "Tbl",   "Add",    "Sub",     "Mul",   "Div",     "Power",
        "Concat", "LT",    "LE",    "EQ",     "GE",      "GT",    "NE",      "Isect",
        "Union",  "Range", "Uplus", "Uminus", "Percent", "Paren", "MissArg", "Str",
        NULL,     "Attr",  NULL,    NULL,     "Err",     "Bool",  "Int",     "Num"};
    uint8_t token = take_byte(in);
    if (token >= FIRST_OPERAND)
        return list_operand(to, token, in);
    if (!names[token])
        return false;
    LIST(to, " ptg%s", names[token]);
    double number = 0;
    switch (token) {
    case EXP:
    case TABLE:
        LIST(to, " ");
        list_cell(to, in);
        break;
    case STRING:
        LIST(to, " \"");
        list_characters(to, in, take_byte(in));
        LIST(to, "\"");
        break;
    case ATTRIBUTE:
        skip_attribute(in);
        break;
    case ERROR:
        take_byte(in);
        break;
    case BOOLEAN:
        LIST(to, " %s", take_byte(in) ? "TRUE" : "FALSE");
        break;
    case INTEGER:
        LIST(to, " %u", take_le16(in));
        break;
    case NUMBER:
        take_copy(in, &number, sizeof number);
        LIST(to, " %f", number);
        break;
    default:
        break;
    }
    return true;
}

static void list_formula(listing *to, cursor body)
{
    cursor tokens = cursor_from(body, FORMULA_TOKENS);
    uint16_t size = take_le16(&tokens);
    tokens = take_cursor(&tokens, size);
    LIST(to, "FORMULA : Cell Formula - ");
    list_cell(to, &body);
    LIST(to, " len=%u ", size);
    while (cursor_left(&tokens) && list_token(to, &tokens))
        continue;
}

static void list_name(listing *to, cursor body)
{
    enum { IS_BUILT_IN = 0x20, BEFORE_TEXT = 10 };
    static const char *const built_in[] = {"?", "auto_open", "auto_close"};
    bool is_built_in = take_le16(&body) & IS_BUILT_IN;
    take_byte(&body);
    size_t length = take_byte(&body);
    cursor_skip(&body, BEFORE_TEXT);
    LIST(to, "LABEL : Cell Value, String Constant - ");
    if (!is_built_in) {
        list_characters(to, &body, length);
        return;
    }
    take_byte(&body);
    unsigned number = take_byte(&body);
    LIST(to, "built-in-name %u %s", number, built_in[number < COUNT_OF(built_in) ? number : 0]);
}

typedef struct {
    unsigned hiding;
    unsigned type;
} sheet;

static sheet read_sheet(cursor body)
{
    cursor_skip(&body, sizeof(uint32_t));
    unsigned hiding = take_byte(&body) & 3U;
    return (sheet){hiding, take_byte(&body)};
}

static void list_sheet(listing *to, cursor body)
{
    static const char *const hidings[] = {"visible", "hidden", "very hidden", "unknown visibility"};
    sheet read = read_sheet(body);
    LIST(to, "BOUNDSHEET : Sheet Information - %s, %s",
         read.type == SHEET_OF_MACROS ? "Excel 4.0 macro sheet" : "worksheet or dialog sheet",
         hidings[read.hiding]);
}

static void list_string(listing *to, cursor body)
{
    LIST(to, "STRING : String Value of a Formula - ");
    list_characters(to, &body, take_le16(&body));
}

static void list_record(listing *to, biff_record record)
{
    static const struct {
        uint16_t type;
        void (*list)(listing *to, cursor body);
    } listers[] = {{BIFF_FORMULA, list_formula},
                   {BIFF_NAME, list_name},
                   {BIFF_SHEET, list_sheet},
                   {BIFF_STRING, list_string}};
    for (size_t i = 0; i < COUNT_OF(listers); i++) {
        if (listers[i].type != record.type)
            continue;
        LIST(to, "%04x %6lu   ", record.type, cursor_left(&record.body));
        listers[i].list(to, record.body);
        LIST(to, "\n");
    }
}

static bool has_macro_sheet(cursor in)
{
    for (biff_record record; take_record(&in, &record) && record.type != BIFF_END;) {
        if (record.type == BIFF_SHEET && read_sheet(record.body).type == SHEET_OF_MACROS)
            return true;
    }
    return false;
}

void scan_xlm_listing(unpacker *u, cursor workbook, const ancestor *self)
{
    if (!has_macro_sheet(workbook))
        return;
    ancestor macros = {xlm_format.name, xlm_format.other_names, self->outer};
    listing to = {u->report};
    for (biff_record record; take_record(&workbook, &record);) {
        list_record(&to, record);
        if (to.text.count >= MOST_GATHERED)
            scan_gathered(u, &to.text, "(XLM listing)", &macros);
    }
    scan_gathered(u, &to.text, "(XLM listing)", &macros);
    VECTOR_FREE(&to.text);
}
