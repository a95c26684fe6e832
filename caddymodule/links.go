package caddymodule

import (
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/edge"
)

// servedSite is the origins of one handler.
type servedSite struct {
	// own are those that Caddy serves it at, and outer those of the option site.
	own, outer []string
	isAPI      bool
}

// settleLinks chooses the origins that set-up, invitation and reset links may start with.
// A gate that has the option site is known by that, and not by the address that a proxy uses for it.
func (a *app) settleLinks() {
	c := &a.config
	c.OuterURLs = a.outerURLs()
	isInner := func(origin string) bool { return c.OuterURLs[edge.HostOf(origin)] != "" }
	var first, known, plainAPIs []string
	for _, site := range a.served {
		own, outer := slices.DeleteFunc(exactOnly(site.own), isInner), exactOnly(site.outer)
		switch {
		case len(outer) > 0:
			first, known = append(first, outer[0]), append(known, outer...)
		case site.isAPI && len(own) > 0 && strings.HasPrefix(own[0], "http://"):
			plainAPIs = append(plainAPIs, own...)
		default:
			first, known = append(first, own...), append(known, own...)
		}
	}
	// kuidgate_api has no such option. Where a proxy stands in front, its plain address is taken for an inner one too.
	if !slices.ContainsFunc(a.served, func(site servedSite) bool { return len(exactOnly(site.outer)) > 0 }) {
		first, known = append(first, plainAPIs...), append(known, plainAPIs...)
	}
	c.SiteURLs = known
	for _, urls := range [][]string{a.guessedURLs, first} {
		if len(urls) > 0 {
			c.SiteURL = slices.Min(urls)
		}
	}
	if outer := c.OuterURLs[edge.HostOf(c.Policy.Console)]; outer != "" && !slices.Contains(known, c.Policy.Console) {
		c.Policy.Console = outer
	}
}

// outerURLs gives the origin that people know a site by, for each of its inner hosts. One gate says so for all of the site's handlers.
func (a *app) outerURLs() map[string]string {
	urls := map[string]string{}
	for _, site := range a.served {
		if outer := exactOnly(site.outer); len(outer) > 0 {
			for _, origin := range exactOnly(site.own) {
				urls[edge.HostOf(origin)] = outer[0]
			}
		}
	}
	return urls
}

func exactOnly(origins []string) []string {
	return slices.DeleteFunc(slices.Clone(origins), func(origin string) bool { return !isExact(origin) })
}
