package importer

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// ReadCSV reads a table with a column of usernames. See meaningOf for the others; those that mean nothing become content.
func ReadCSV(text []byte, d Defaults, emit Emit) error {
	s, above, rest, err := findHeader(text, d.Columns)
	if err != nil {
		return err
	}
	screen := newScreen(emit, s.judgedFields(), "--column '<heading>=password' or --column '<heading>=content.<name>'")
	var counts tally
	marks := make([]ticks, len(s.columns))
	for r := s.reader(rest); ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			emit(problem(onLine(above+bad.StartLine), `A quote is out of place. Put the whole cell in quotes, and write each quote inside it as "".`))
			continue
		}
		if strings.TrimSpace(strings.Join(cells, "")) == "" || s.isHeader(cells) {
			continue
		}
		line, _ := r.FieldPos(0)
		who := person{place: onLine(above + line), content: jsonx.Object{}}
		if s.isExample(cells) {
			emit(note(who.place, "It is the example of Entra ID's template, and is left out."))
		} else if why := s.fill(&who, cells); why != "" {
			emit(problem(who.place, "%s", why))
		} else {
			s.noteTicks(marks, cells)
			counts.add(who)
			screen.emit(who.entry(d))
		}
	}
	s.refuseTicks(marks, emit)
	screen.finish()
	counts.tell(emit)
	return nil
}

// isExample tells the row that comes with Entra ID's template, whose password everyone knows.
func (s sheet) isExample(cells []string) bool {
	for i, c := range s.columns[:min(len(s.columns), len(cells))] {
		cell := strings.ToLower(strings.TrimSpace(cells[i]))
		if hasProperty(c.heading, "displayName") && strings.HasPrefix(cell, "example:") ||
			hasProperty(c.heading, "userPrincipalName") && cell == "chris@contoso.com" {
			return true
		}
	}
	return false
}

// judgedFields lists the fields whose names a screen need not judge.
func (s sheet) judgedFields() (fields []string) {
	for _, c := range s.columns {
		if c.ordinary || c.field != "" && c.meaning.isState() {
			fields = append(fields, c.field)
		}
	}
	return fields
}

// fill returns what is wrong with a row, if anything.
func (s sheet) fill(who *person, cells []string) string {
	if named := s.named(); len(cells) == 1 && named > 1 {
		return fmt.Sprintf("The row has one cell, and the header %d. Separate its cells with %q, or remove it.", named, s.separator)
	}
	var passwords column
	hashFunction := ""
	for i, raw := range cells {
		cell := strings.TrimSpace(raw)
		if cell == "" {
			continue
		}
		if i >= len(s.columns) || s.columns[i].heading == "" {
			return fmt.Sprintf("Cell %d has no heading. Put quotes around a cell that holds %q, as Argon2 hashes may.", i+1, s.separator)
		}
		if s.columns[i].meaning == meansHashFunction {
			hashFunction = cell
		}
		if why := s.columns[i].fill(who, raw); why != "" {
			return why
		}
		if s.columns[i].meaning == meansPassword {
			passwords = s.columns[i]
		}
	}
	if s.exported && strings.EqualFold(who.username, "total") {
		return "It looks like a row of totals. Remove it."
	}
	if lettersOf(hashFunction) == "" {
		return passwords.checkClear(who.password)
	}
	return who.applyHashFunction(hashFunction)
}

func (s sheet) named() (n int) {
	for _, c := range s.columns {
		if c.heading != "" {
			n++
		}
	}
	return n
}

// fill takes a cell that is not empty. What it returns quotes no value, since the cells of a damaged row may be under other headings.
func (c column) fill(who *person, raw string) string {
	cell := strings.TrimSpace(raw)
	switch {
	case c.meaning == meansUsername:
		who.username = cell
	case c.meaning == meansKuid:
		who.kuid = cell
	case c.meaning == meansProfiles:
		for id := range strings.FieldsFuncSeq(cell, func(r rune) bool { return strings.ContainsRune(",;|\n", r) }) {
			if id = strings.TrimSpace(id); id != "" {
				who.profiles = append(who.profiles, id)
			}
		}
	case c.meaning == meansPassword, c.meaning == meansHash:
		return c.fillPassword(who, raw)
	case c.meaning.isState():
		r := c.meaning.restriction(cell)
		if r == notUnderstood {
			return c.notUnderstood()
		}
		if r != unrestricted {
			who.restrictions = append(who.restrictions, r)
			return ""
		}
	}
	if c.field != "" {
		who.content[c.field] = jsonx.Raw(cell)
	}
	return ""
}

func (c column) notUnderstood() string {
	problem := "has a value that is not understood. Write true or false"
	switch c.meaning {
	case meansStatus:
		problem = "has a value that is not understood. Write active or disabled"
	case meansExpiry:
		problem = "sets a time for the account's state to change, which the gateway cannot do. Empty the cell"
	case meansControlFlags:
		problem = "is not a number. Mend it"
	}
	return fmt.Sprintf("The column %q %s, or say what it is with --column '%[1]s=<field>': "+
		"enabled, disabled, content.<name>, or - to leave it out.",
		c.heading, problem)
}
