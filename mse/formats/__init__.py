"""Files as people save them: text, tables, workbooks, TOML and ADMB output."""
