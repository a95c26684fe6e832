package importer

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/width"

	"github.com/kuidgate/kuidgate/internal/accounts"
)

// maxTitleLines is how far down the header may be.
const maxTitleLines = 100

// column is one column of a table.
type column struct {
	heading string
	meaning meaning
	// field, if set, is where its cells go in the content. A state goes there only if it restricts nothing.
	field string
	// rank settles which of two columns has a meaning that only one can have.
	rank rank
	// ordinary is set if the operator has said that it is neither a secret nor a state.
	ordinary bool
	// inClear is set if its name says that its passwords are not hashed.
	inClear bool
}

type rank int

const (
	guessed rank = iota
	documented
	chosen
)

// sheet is the layout of a file, as its header shows it.
type sheet struct {
	columns   []column
	separator rune
	// spaced is set if a space follows each separator.
	spaced bool
	// exported is set for a table that has no heading "username", and so was made for another program.
	exported bool
}

func (s sheet) reader(text []byte) *csv.Reader {
	r := csv.NewReader(bytes.NewReader(text))
	r.Comma, r.TrimLeadingSpace, r.FieldsPerRecord, r.ReuseRecord = s.separator, s.spaced, -1, true
	return r
}

// Choice is the operator's word on what a column holds.
type Choice struct{ Heading, Field string }

// ParseChoice reads heading=field. A heading may hold any character.
func ParseChoice(text string) (Choice, error) {
	at := strings.LastIndexByte(text, '=')
	if at < 1 {
		return Choice{}, fmt.Errorf("%q is not <heading>=<field>; write it like 'Login name=username'", text)
	}
	return Choice{strings.TrimSpace(text[:at]), strings.TrimSpace(text[at+1:])}, nil
}

// names reports whether the choice is for a heading, in any case and with or without its annotations.
func (c Choice) names(heading string) bool {
	return strings.EqualFold(c.Heading, strings.TrimSpace(heading)) || strings.EqualFold(c.Heading, labelOf(heading))
}

// exportedUsernames are the headings that other programs give to a username, the likeliest first.
var exportedUsernames = []string{
	"username", "userprincipalname", "login", "userlogin", "profilelogin", "loginname", "oktausername", "samaccountname",
	"emailaddressrequired", "primaryemail",
}

// exportedEmails are the same for the address that mail should go to.
var exportedEmails = vocabularyOf("email mail emailaddress primaryemail primaryemailaddress useremail profileemail")

// primaryEmails mean that address even beside a heading "username", where one of Okta's reports has it.
var primaryEmails = vocabularyOf("primaryemail primaryemailaddress")

// usernameAt returns which of a line's cells is the heading of usernames, or -1.
type usernameAt func(cells []string) int

func ownUsername(cells []string) int {
	return slices.IndexFunc(cells, func(cell string) bool { return ownMeaning(cell) == meansUsername })
}

func exportedUsername(cells []string) int {
	for _, name := range exportedUsernames {
		at := slices.IndexFunc(cells, func(cell string) bool { return lettersOf(cell) == name || lettersOf(labelOf(cell)) == name })
		// One word alone on a line is as likely a title.
		if at >= 0 && (name == "username" || strings.TrimSpace(strings.Join(cells, "")) != strings.TrimSpace(cells[at])) {
			return at
		}
	}
	return slices.IndexFunc(cells, func(cell string) bool { return hasProperty(cell, "userPrincipalName") })
}

var errNoHeader = errors.New("no header has a column named username; start the file with a line such as username,password,profiles, " +
	"or name that column with --column '<heading>=username'")

// findHeader returns the layout that the first line with a column of usernames gives, that line's number, and the text below.
func findHeader(text []byte, choices []Choice) (s sheet, n int, rest []byte, err error) {
	finders := []usernameAt{ownUsername, exportedUsername}
	if i := slices.IndexFunc(choices, func(c Choice) bool { return ownMeaning(c.Field) == meansUsername }); i >= 0 {
		finders = []usernameAt{func(cells []string) int { return slices.IndexFunc(cells, choices[i].names) }}
		err = fmt.Errorf("no header has the column %q", choices[i].Heading)
	}
	for _, find := range finders {
		var headings []string
		if s, headings, n, rest = firstLine(text, find); headings == nil {
			continue
		}
		if err := s.layOut(headings, find(headings), choices); err != nil {
			return s, n, nil, fmt.Errorf("line %d: %w", n, err)
		}
		return s, n, rest, nil
	}
	if json := bytes.TrimSpace(text); bytes.HasPrefix(json, []byte("{")) || bytes.HasPrefix(json, []byte("[")) {
		err = errors.New("it is JSON, not a table; `import keycloak` and `import securities` read JSON")
	}
	return s, n, nil, cmp.Or(err, errNoHeader)
}

// firstLine splits the first line in which find succeeds, by the separator that gives the most cells.
func firstLine(text []byte, find usernameAt) (best sheet, headings []string, n int, rest []byte) {
	for rest = text; len(rest) > 0 && n < maxTitleLines && headings == nil; n++ {
		var line []byte
		line, rest, _ = bytes.Cut(rest, []byte("\n"))
		for _, separator := range ",;\t|" {
			s := sheet{separator: separator, spaced: separator != '\t' && bytes.Contains(line, []byte(string(separator)+" "))}
			cells, _ := s.reader(line).Read() // what does not parse is no header
			if len(cells) > len(headings) && find(cells) >= 0 {
				best, headings = s, cells
			}
		}
	}
	return best, headings, n, rest
}

func (s *sheet) layOut(headings []string, usernames int, choices []Choice) error {
	s.exported = ownUsername(headings) < 0
	for _, heading := range headings {
		s.columns = append(s.columns, s.columnOf(heading))
	}
	for _, choice := range choices {
		if !slices.ContainsFunc(headings, choice.names) {
			return fmt.Errorf("the header has no column %q", choice.Heading)
		}
		for i := range s.columns {
			if !choice.names(headings[i]) {
				continue
			}
			if err := s.columns[i].choose(choice.Field); err != nil {
				return err
			}
		}
	}
	if c := &s.columns[usernames]; c.rank == chosen && c.meaning != meansUsername {
		return fmt.Errorf("the column %q is needed for usernames; name another with --column '<heading>=username'", c.heading)
	} else if c.meaning != meansUsername {
		c.meaning, c.field = meansUsername, ""
	}
	s.addEmail()
	return s.settleRivals()
}

var (
	entraProperty = regexp.MustCompile(`\[([a-z]\w*)\]`)
	needWords     = vocabularyOf("required optional")
)

func (s sheet) columnOf(heading string) column {
	c := column{heading: strings.TrimSpace(heading), meaning: meaningOf(heading), field: contentName(heading), inClear: clearWords.hasAny(wordsOf(heading))}
	if ownMeaning(heading) != "" {
		c.rank = documented
	} else if own := ownMeaning(labelOf(heading)); s.exported && (own == meansProfiles || own == meansKuid) {
		c.meaning = own
	}
	// Without its annotation, a secret might no longer be known for one.
	if s.exported && secrecyOf(heading) == openName {
		c.field = contentName(cmp.Or(labelOf(heading), heading))
		if property := entraProperty.FindStringSubmatch(width.Fold.String(heading)); property != nil && !needWords[property[1]] {
			c.field = property[1]
		}
	}
	if c.meaning != meansContent && c.meaning != meansPossibleStatus && (s.exported || !c.meaning.isState()) {
		c.field = ""
	}
	return c
}

// choose gives a column the meaning that a heading of that name would have.
func (c *column) choose(field string) error {
	name, ordinary := strings.CutPrefix(field, "content.")
	was, next := c.meaning, column{heading: c.heading, meaning: meaningOf(field), rank: chosen, inClear: clearWords.hasAny(wordsOf(field))}
	switch {
	case field == "" || field == string(meansNothing) || field == "ignore":
		next.meaning = meansNothing
	case (ordinary || next.meaning == meansContent) && (was == meansPassword || was == meansHash):
		return fmt.Errorf("the column %q holds passwords, which cannot be content; "+
			"give it as password or password_hash, or as - to leave it out", c.heading)
	case ordinary && name != "":
		next.meaning, next.field, next.ordinary = meansContent, name, true
	case next.meaning != meansContent && next.meaning != meansPossibleStatus:
	case was.isState() && was != meansPossibleStatus, secrecyOf(c.heading) == secretName:
		// Else a slip in typing "disabled" would let everyone in.
		return fmt.Errorf("the column %q looks like a secret or an account's state, and %q is no such field; "+
			"to make it content, write content.%[2]s",
			c.heading, field)
	default:
		next.field = field
	}
	*c = next
	return nil
}

// addEmail puts an export's address where mail looks for it, even if it is the username too.
func (s sheet) addEmail() {
	if slices.ContainsFunc(s.columns, func(c column) bool { return c.field == accounts.EmailKey }) {
		return
	}
	headings := primaryEmails
	if s.exported {
		headings = exportedEmails
	}
	for i, c := range s.columns {
		isFree := c.meaning == meansUsername || c.meaning == meansContent && c.rank != chosen
		if isFree && headings[lettersOf(labelOf(c.heading))] {
			s.columns[i].field = accounts.EmailKey
			return
		}
	}
}

// settleRivals leaves each field, and each meaning that is not a state, to one column.
func (s sheet) settleRivals() error {
	for i := range s.columns {
		for j := range i {
			a, b := &s.columns[j], &s.columns[i]
			if a.rank > b.rank {
				a, b = b, a
			}
			sameField := a.field != "" && a.field == b.field
			sameMeaning := a.meaning == b.meaning && a.meaning != meansContent && a.meaning != meansNothing && !a.meaning.isState()
			switch {
			case !sameField && !sameMeaning:
			case sameMeaning && a.rank < b.rank:
				a.meaning, a.field = meansContent, contentName(a.heading) // a screen then leaves out a second password
			case sameField && (s.exported || a.rank < b.rank) && a.field != contentName(a.heading):
				a.field = contentName(a.heading)
			case sameField && s.exported && b.rank != chosen && b.field != contentName(b.heading):
				b.field = contentName(b.heading)
			case sameField:
				return fmt.Errorf("two columns mean %q; rename or remove one", a.field)
			default:
				return fmt.Errorf("two columns mean %q; rename or remove one", a.meaning)
			}
		}
	}
	return nil
}

// isHeader tells a header that is repeated further down.
func (s sheet) isHeader(cells []string) bool {
	return len(cells) > 1 && slices.EqualFunc(cells, s.columns, func(cell string, c column) bool {
		return strings.EqualFold(strings.TrimSpace(cell), c.heading) || c.rank == documented && ownMeaning(cell) == c.meaning
	})
}
