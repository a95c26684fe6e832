package web

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/kuidgate/kuidgate/internal/i18n"
)

// MaxBrandFile bounds a logo and a stylesheet, which are part of every page.
const MaxBrandFile = 128 << 10

// Brand is how the pages look. The zero value is the product's own look. Set it up before the first page.
type Brand struct {
	// Title is the name that people know this login by.
	Title string

	logo         template.URL
	colour, more string

	once sync.Once
	// policy is the Content-Security-Policy that allows style.
	style, policy string
	templates     map[*i18n.Language]func() *template.Template
}

// SetLogo takes a PNG, JPEG, GIF, WebP or SVG image.
func (b *Brand) SetLogo(image []byte) error {
	kind := http.DetectContentType(image)
	if strings.HasPrefix(kind, "text/") && strings.Contains(string(image), "<svg") {
		kind = "image/svg+xml" // in an <img>, which runs no script
	}
	if !strings.HasPrefix(kind, "image/") {
		return errors.New("that file is not an image; use PNG, JPEG, GIF, WebP or SVG")
	}
	b.logo = template.URL("data:" + kind + ";base64," + base64.StdEncoding.EncodeToString(image)) //nolint:gosec // an image, in base64
	return nil
}

var hexColour = regexp.MustCompile(`^#?([0-9a-fA-F]{3}){1,2}$`)

// SetColour takes the colour of buttons in hexadecimal, and picks a text colour that can be read on it.
func (b *Brand) SetColour(colour string) error {
	if !hexColour.MatchString(colour) {
		return errors.New(`write a colour in hexadecimal, like 0f766e, or "#0f766e" in quotes`)
	}
	hex := strings.TrimPrefix(colour, "#")
	if len(hex) == 3 {
		hex = string([]byte{hex[0], hex[0], hex[1], hex[1], hex[2], hex[2]})
	}
	// The relative luminance of WCAG, at which black and white contrast alike.
	const even = 0.179
	luminance := 0.0
	for i, weight := range []float64{0.2126, 0.7152, 0.0722} {
		n, _ := strconv.ParseUint(hex[2*i:2*i+2], 16, 8) // it has the shape
		if c := float64(n) / 255; c <= 0.04045 {
			luminance += weight * c / 12.92
		} else {
			luminance += weight * math.Pow((c+0.055)/1.055, 2.4)
		}
	}
	text, away := "#fff", "#000"
	if luminance > even {
		text, away = away, text
	}
	b.colour = fmt.Sprintf(`:root { --accent: #%s; --on-accent: %s; --hover: color-mix(in srgb, var(--accent) 86%%, %s);
--link: color-mix(in srgb, var(--accent) 40%%, var(--text)); --tint: color-mix(in srgb, var(--accent) 9%%, var(--card)); }
`, hex, text, away)
	return nil
}

// SetStylesheet takes CSS that comes after the pages' own.
func (b *Brand) SetStylesheet(css string) error {
	if strings.Contains(strings.ToLower(css), "</style") || strings.Contains(css, "\x00") {
		return errors.New("that file is not plain CSS; remove its <style> tags")
	}
	// A browser does the same before it takes the digest that the policy names.
	b.more = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(css)
	return nil
}

func (b *Brand) prepare() {
	b.once.Do(func() {
		b.style = ownStyle + b.colour + b.more
		digest := sha256.Sum256([]byte(b.style))
		// There is no form-action, which browsers also apply to wherever the app redirects after a login.
		b.policy = "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(digest[:]) +
			"'; script-src 'self'; connect-src 'self'; img-src data:; font-src data:; base-uri 'none'"
		b.templates = map[*i18n.Language]func() *template.Template{}
		for _, language := range i18n.All() {
			b.templates[language] = sync.OnceValue(func() *template.Template {
				return template.Must(template.New("").Funcs(b.functions(language)).ParseFS(files, "templates/*.html"))
			})
		}
	})
}
