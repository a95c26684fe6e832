package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"golang.org/x/term"

	"github.com/kuidgate/kuidgate/internal/textfile"
)

// plain keeps users' text from steering the terminal or forging a line.
func plain(text string) string {
	var shown strings.Builder
	for _, r := range text {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			shown.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			shown.WriteRune(r)
		}
	}
	return shown.String()
}

func (a *app) printJSON(value any) error {
	encoder := json.NewEncoder(a.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// say prints the value under --json, and otherwise the lines.
func (a *app) say(value any, lines ...string) (err error) {
	if a.bar.clear(); a.json {
		return a.printJSON(value)
	}
	for i := 0; i < len(lines) && err == nil; i++ {
		_, err = fmt.Fprintln(a.out, plain(lines[i]))
	}
	return err
}

// table prints the items under --json, and otherwise a row for each.
func table[T any](a *app, items []T, headings []string, row func(T) []string) error {
	if a.json {
		return a.printJSON(append([]T{}, items...))
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(headings, "\t"))
	for _, item := range items {
		cells := row(item)
		for i := range cells {
			cells[i] = plain(cells[i])
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}

// when shows Unix milliseconds, of which -1 is never.
func when(ms int64) string {
	if ms < 0 {
		return "never"
	}
	return time.UnixMilli(ms).Format("2006-01-02 15:04 MST")
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

const maxPasswordInput = 64 << 10

// password prompts on a terminal, twice for a new one, and otherwise reads one line of standard input.
func (a *app) password(prompt string, isNew bool) (password string, err error) {
	if isTerminal(a.in) {
		if password, err = a.prompt(prompt); err == nil && isNew && password != "" {
			var again string
			if again, err = a.prompt("Once more"); err == nil && again != password {
				return "", errors.New("the two passwords differ")
			}
		}
	} else {
		var text []byte
		text, err = textfile.ReadAll("standard input", a.in, maxPasswordInput, "")
		if password = strings.TrimRight(string(text), "\n"); strings.Contains(password, "\n") {
			return "", errors.New("standard input has more than one line; give it the password alone")
		}
	}
	if err == nil && password == "" {
		err = errors.New("the password is empty; type it at the prompt, or pipe it to standard input")
	}
	return password, err
}

func (a *app) prompt(prompt string) (string, error) {
	fd := int(a.in.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	// Ctrl-C would otherwise leave the terminal without its echo.
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, interrupts...)
	defer signal.Stop(interrupted)
	a.prompting.Lock()
	defer a.prompting.Unlock()
	fmt.Fprintf(a.err, "%s: ", plain(prompt))
	defer fmt.Fprintln(a.err)
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-interrupted:
		return "", errors.Join(errors.New("interrupted"), term.Restore(fd, state))
	}
}

// bar shows progress on one line of a terminal, and nothing elsewhere.
type bar struct {
	w     io.Writer
	phase string
	drawn time.Time
	width int
}

func newBar(f *os.File) *bar {
	if !isTerminal(f) {
		return &bar{w: io.Discard}
	}
	return &bar{w: f}
}

func (b *bar) show(phase string, done, total int) {
	const cells, interval = 30, 100 * time.Millisecond
	if phase == b.phase && done != total && time.Since(b.drawn) < interval {
		return
	}
	line := fmt.Sprintf("%.24s %d", plain(phase), done)
	if total > 0 {
		full := min(done, total) * cells / total
		line = fmt.Sprintf("%.24s [%s%s] %d/%d", plain(phase), strings.Repeat("#", full), strings.Repeat("-", cells-full), done, total)
	}
	fmt.Fprintf(b.w, "\r%-*s", b.width, line)
	b.phase, b.drawn, b.width = phase, time.Now(), len(line)
}

func (b *bar) clear() {
	if b.width > 0 {
		fmt.Fprintf(b.w, "\r%*s\r", b.width, "")
		b.phase, b.width = "", 0
	}
}
