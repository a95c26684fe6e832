package caddymodule

import (
	"errors"
	"fmt"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/kuidgate/kuidgate/internal/engine"
)

// sources tells where in a Caddyfile each option stands, such as
// "token secret": "Caddyfile:7". The adapter writes it into the JSON, so that a
// mistake which shows only when loading or starting still names its line.
type sources map[string]string

func (s sources) note(option string, d *caddyfile.Dispenser) {
	s[option] = fmt.Sprintf("%s:%d", d.File(), d.Line())
}

// place names an option, and its line if that is known, in an error. It leaves nil alone.
func (s sources) place(option string, err error) error {
	if err == nil {
		return nil
	}
	if source, known := s[option]; known {
		return fmt.Errorf("%s: %s, at %s", option, strings.TrimSuffix(err.Error(), "."), source)
	}
	return fmt.Errorf("%s: %w", option, err)
}

// placeOption is place for an error of the engine that blames an option.
func (s sources) placeOption(err error) error {
	if blame, ok := errors.AsType[*engine.OptionError](err); ok {
		return s.place(blame.Option, blame.Err)
	}
	return err
}
